"""Tables saved in each format, and read back."""

import gzip

import openpyxl
import pandas as pd
import pyreadstat
import xlwt

from jaxsurv.files import open_source


def source(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_source(path, **options)


def same(found, expected):
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_exact=True)


def rows_of(frame):
    return [
        list(frame.columns),
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    ]


def save_xlsx(path, rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(path)
    return path


def save_xls(path, rows, change=lambda sheet: None):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Sheet")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell is not None:
                sheet.write(r, c, cell, *[dated] * hasattr(cell, "year"))
    change(sheet)
    book.save(path)
    return path


def _text(before="", encoding="utf-8", change=lambda text: text, **options):
    def save(frame, path):
        path.write_bytes((before + change(frame.to_csv(index=False, **options))).encode(encoding))

    return save


def _padded_title(frame, path):
    pad = ";" * (frame.shape[1] - 1)
    title = f"Cohort, final{pad}\r\nExported;2024-05-01{pad[1:]}\r\n{pad}\r\n"
    _text(title, "cp1252", sep=";", decimal=",", lineterminator="\r\n")(frame, path)


TEXT_FORMS = {
    "mark": _text(encoding="utf-8-sig"),
    "utf-16": _text(encoding="utf-16", sep="\t", lineterminator="\r\n"),
    "utf-16 unmarked": _text(encoding="utf-16-le"),
    "utf-16 big-endian": _text(encoding="utf-16-be"),
    "code page": _text("Données de l'étude\n", "cp1252"),
    "semicolons": _text(sep=";", decimal=","),
    "tabs and decimal commas": _text(sep="\t", decimal=","),
    "quoted decimal commas": _text(decimal=","),
    "bars": _text(sep="|"),
    "all quoted": _text(quoting=1),
    "declared": _text("sep=;\n", sep=";"),
    "titles": _text("Table 1\nPatients seen in Oslo, 1991 to 2005\n\n"),
    "padded title": _padded_title,
    "blank rows": _text(change=lambda text: text.replace("\n", "\n\n , \n")),
    "spaces": _text(change=lambda text: text.replace(",", " ,\xa0")),
    "spaces and quotes": _text(change=lambda text: text.replace(",", " , "), quoting=1),
    "empty columns": _text(change=lambda text: text.replace("\n", ",,\n")),
    "old Mac": _text(lineterminator="\r"),
    "NA": _text(na_rep="NA"),
    "point": _text(na_rep=".", sep=";", decimal=","),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
}
BINARY_FORMS = {
    "xlsx": lambda frame, path: save_xlsx(path, rows_of(frame)),
    "xlsx with a title": lambda frame, path: save_xlsx(
        path, [["Cohort"], [], *([None, *row] for row in rows_of(frame))]
    ),
    "xls": lambda frame, path: save_xls(path, rows_of(frame)),
    "stata 114": lambda frame, path: frame.to_stata(path, write_index=False),
    "stata 118": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "spss": lambda frame, path: pyreadstat.write_sav(frame, path),
    "spss packed": lambda frame, path: pyreadstat.write_sav(frame, path, row_compress=True),
    "spss zipped": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "sas transport": lambda frame, path: pyreadstat.write_xport(frame, path),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parquet, nullable": lambda frame, path: frame.convert_dtypes().to_parquet(path),
    "parquet, indexed": lambda frame, path: frame.set_index(frame.columns[0]).to_parquet(path),
}
FORMS = TEXT_FORMS | BINARY_FORMS
