"""What is particular to workbooks, statistical packages and Parquet."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxsurv.errors import DataError
from jaxsurv.files import formats, open_source, read
from tests.files.forms import BINARY_FORMS, save_xls, save_xlsx

ROWS = [["time", "died"], [1.5, 1], [2.25, 0], [4, 1]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def rewrite(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[member]
    parts[member] = parts[member].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("save", [save_xlsx, save_xls])
def test_cells_of_mixed_types(path, save):
    rows = [["Title"], [], ["t", "died"], [1.234, True], [" 2,5", "no"], ["Inf", 1], ["NA", False]]
    data = open_source(save(path, rows)).data
    np.testing.assert_array_equal(data.T, [[1.234, 2.5, np.inf, np.nan], [1, 0, 1, 0]])
    assert (data.index.name, data.index.tolist()) == ("row", [4, 5, 6, 7])


def test_several_sheets(path):
    def more(book):
        book.create_sheet("Empty")
        old = book.create_sheet("Old")
        for row in ROWS[:2]:
            old.append(row)

    save_xlsx(path, ROWS, more)
    with pytest.raises(DataError, match=r"'Sheet', 'Old'.*sheet=.Sheet"):
        read(path)
    assert [len(read(path, sheet=sheet)) for sheet in ("sheet", "OLD", 1, "3")] == [3, 1, 3, 1]
    with pytest.raises(DataError, match="no sheet 'New'"):
        read(path, sheet="New")
    save_xlsx(path, ROWS, lambda book: book.create_sheet("Read me", 0).append(["By Ås"]))
    assert "'Sheet' was read" in open_source(path).notes[0]


def test_formulas_need_their_values(path):
    sheet = "xl/worksheets/sheet1.xml"
    save_xlsx(path, [*ROWS, ["=A2+A3", 1]])
    with pytest.raises(DataError, match="never calculated in cell A5"):
        read(path)
    rewrite(path, sheet, b"</f><v />", b"</f><v>0</v>")
    with pytest.raises(DataError, match="never calculated in cell A5"):
        read(path)
    rewrite(path, sheet, b"</f><v>0", b"</f><v>3.75")
    assert read(path)["time"].tolist() == [1.5, 2.25, 4, 3.75]


def test_an_error_cell_is_not_a_missing_value(path):
    with pytest.warns(UserWarning, match="'#DIV/0!' in row 5"):
        assert read(save_xlsx(path, [*ROWS, ["#DIV/0!", 1]]))["time"].iloc[-1] == "#DIV/0!"


def test_merged_cells(path):
    save_xlsx(path, [["Title"], *ROWS], lambda book: book.active.merge_cells("A1:B1"))
    assert len(read(path)) == 3
    save_xlsx(path, ROWS, lambda book: book.active.merge_cells("B3:B4"))
    with pytest.raises(DataError, match="merged cells in row 3"):
        read(path)
    save_xls(path, [*ROWS[:2], [2, 0], [3]], lambda sheet: sheet.merge(2, 3, 1, 1))
    with pytest.raises(DataError, match="merged cells in row 3"):
        read(path)


def test_a_sheet_that_understates_its_size(path):
    rewrite(save_xlsx(path, ROWS), "xl/worksheets/sheet1.xml", b'ref="A1:B4"', b'ref="A1:A2"')
    assert read(path).shape == (3, 2)


def test_packed_files_are_held_to_the_limits(path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 50_000)
    monkeypatch.setattr(formats, "MAX_CELLS", 1000)
    rewrite(save_xlsx(path, ROWS), "xl/worksheets/sheet1.xml", b"</row>", b"</row>" + b" " * 20_000)
    with pytest.raises(DataError, match=r"too large.*unpacked"):
        read(path)
    for form in ("parquet", "spss zipped"):
        BINARY_FORMS[form](pd.DataFrame({"a": np.zeros(1001)}), path)
        with pytest.raises(DataError, match="1,000 cells"):
            read(path)


@pytest.mark.parametrize("form", BINARY_FORMS)
def test_a_file_cut_short_is_refused(path, form):
    frame = pd.DataFrame(np.random.default_rng(0).random((300, 3)), columns=list("abc"))
    BINARY_FORMS[form](frame, path)
    whole = path.read_bytes()
    for size in (100, len(whole) // 2 + 1, len(whole) * 3 // 4 + 1):
        path.write_bytes(whole[:size])
        with pytest.raises(DataError, match="cut short"):
            read(path)


@pytest.mark.parametrize(
    ("form", "package"),
    [("xlsx", "openpyxl"), ("xls", "xlrd"), ("spss", "pyreadstat"), ("parquet", "pyarrow.parquet")],
)
def test_an_absent_library_is_named(path, monkeypatch, form, package):
    BINARY_FORMS[form](pd.DataFrame({"a": [1.5]}), path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(DataError, match=r'pip install "jaxsurv\[files\]"'):
        read(path)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(path, write):
    frame = pd.DataFrame(
        {"died": [0, 1, 1, 0], "ill": [1, 2, 2, 1], "site": [1, 3, 2, 3], "age": [50, 61, 99, 72]}
    )
    labels = {
        "died": {0: "alive", 1: "dead"},
        "ill": {1: "Yes", 2: "No"},
        "site": {1: "colon", 2: "rectum", 3: "other"},
        "age": {99: "unknown"},
    }
    write(frame, path, variable_value_labels=labels)
    with pytest.warns(UserWarning, match="only some values") as caught:
        data = read(path)
    assert len(caught) == 1
    assert [dtype.kind for dtype in data.dtypes] == list("iOOi")
    assert data["site"].dtype == "category"
    assert data.to_dict("list") == frame.to_dict("list") | {"ill": ["Yes", "No", "No", "Yes"]}
    assert "1 = colon, 2 = rectum, 3 = other" in data.attrs["notes"][2]
    write(frame.loc[[1], ["ill"]], path, variable_value_labels={"ill": labels["ill"] | {9: "?"}})
    assert read(path)["ill"].tolist() == ["No"]  # whatever codes the file happens to hold


def test_declared_missing_values(path):
    frame = pd.DataFrame({"x": [1.5, "a", "z"], "id": [1, 2, 3]})
    pyreadstat.write_dta(frame, path, missing_user_values={"x": ["a", "z"]})
    np.testing.assert_array_equal(read(path)["x"], [1.5, np.nan, np.nan])
    ranges = {"x": [{"lo": 98, "hi": 99}, -1]}
    pyreadstat.write_sav(pd.DataFrame({"x": [1.5, 99, -1]}), path, missing_ranges=ranges)
    np.testing.assert_array_equal(read(path)["x"], [1.5, np.nan, np.nan])


@pytest.mark.parametrize("form", ["stata 118", "parquet"])
def test_single_precision_gives_the_decimal_that_was_typed(path, form):
    typed = [0.1, 2.00274, np.nan, 123456792]
    BINARY_FORMS[form](pd.DataFrame({"x": np.float32(typed)}), path)
    found = open_source(path)
    np.testing.assert_array_equal(found.data["x"], typed)
    assert "single precision" in found.notes[0]


def test_transport_files_with_two_data_sets_are_refused(path):
    pyreadstat.write_xport(pd.DataFrame({"x": [0.0, 1.5]}), path, file_format_version=5)
    assert read(path)["x"].tolist() == [0, 1.5]
    whole = path.read_bytes()
    path.write_bytes(whole + whole[240:])
    with pytest.raises(DataError, match="several data sets"):
        read(path)


def test_types_of_parquet(path):
    frame = pd.DataFrame(
        {
            "id": pd.array([2**60, 2**60 + 1, None], "Int64"),
            "died": pd.array([True, False, None], "boolean"),
            "stage": pd.Categorical(["1", "3", "2"]),
            "name": [b"a", b"b", None],
            "list": [[1], [2], []],
        },
        index=[7, 3, 9],
    )
    frame.to_parquet(path)
    data = read(path)
    assert list(data.columns) == list(frame.columns)
    assert data["id"].nunique() == 2
    np.testing.assert_array_equal(data["died"], [1, 0, np.nan])
    assert (data["stage"].dtype, data["stage"].tolist()) == ("category", [1, 3, 2])
    assert data["name"].dropna().tolist() == ["a", "b"]
    with pytest.raises(DataError, match="header=2 does not apply"):
        read(path, header=2)


def test_characters_that_excel_stores_by_their_codes(path):
    rows = [["t_x000D_", "arm"], ["2_x000D_\n", "a_x0009_"], [3, "b_xD83D__xDE00_"], [4, "c_x1_"]]
    found = read(save_xlsx(path, rows)).to_dict("list")
    assert found == {"t": [2, 3, 4], "arm": ["a", "b\U0001f600", "c_x1_"]}


def test_a_strict_open_xml_workbook(path):
    save_xlsx(path, [["time", "seen"], [1.5, "DAY"]])
    sheet, book = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
    rewrite(path, book, b"<workbook ", b'<workbook conformance="strict" ')
    rewrite(path, sheet, b't="inlineStr"><is><t>DAY</t></is>', b't="d"><v>2020-03-01</v>')
    for members, part, rest in [
        ([sheet, book, "xl/styles.xml"], b"spreadsheetml", b"main"),
        ([book, "xl/_rels/workbook.xml.rels", "_rels/.rels"], b"officeDocument", b"relationships"),
    ]:
        usual = b"http://schemas.openxmlformats.org/%s/2006/%s" % (part, rest)
        for member in members:
            rewrite(path, member, usual, b"http://purl.oclc.org/ooxml/%s/%s" % (part, rest))
    found = read(path, origin="2020-02-01", unit="days")
    assert found.to_dict("list") == {"time": [1.5], "seen": [29]}


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("latin_1", "é"), ("iso8859_2", "ř"), ("mac_roman", "ø"), ("euc_kr", "한"), ("utf_8", "ř")],
)
def test_a_package_takes_pythons_names_for_encodings(path, encoding, word):
    pd.DataFrame({"site": [word.encode(encoding).decode("latin-1")]}).to_stata(path, version=117)
    assert read(path, encoding=encoding)["site"].tolist() == [word]


def test_a_wrong_encoding_is_not_taken_for_damage(path):
    pd.DataFrame({"site": ["étang"]}).to_stata(path, version=117)
    with pytest.raises(DataError, match="text that is not in utf-8"):
        read(path, encoding="utf-8")
    with pytest.raises(DataError, match="cannot be read in the encoding 'danish'"):
        read(path, encoding="danish")
