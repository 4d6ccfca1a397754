import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxsurv.errors import DataError
from jaxsurv.files import check_writable, open_source, read, write_table
from tests.files.forms import BINARY_FORMS, same, source

TEXT = 'id,time,name,died\n007,1.50,"Ås, O",yes\n008,NA,Li,no\n'
ADDED = pd.DataFrame({"new": [0.1 + 0.2, np.nan]})


def test_cells_are_written_back_as_they_were(tmp_path):
    source(tmp_path, TEXT.encode("cp1252")).write(tmp_path / "out.csv", ADDED)
    lines = TEXT.splitlines()
    expected = [lines[0] + ",new", f"{lines[1]},{0.1 + 0.2}", lines[2] + ","]
    assert (tmp_path / "out.csv").read_text("cp1252").splitlines() == expected


def test_the_separator_the_decimal_mark_and_the_dates_are_kept(tmp_path):
    content = "Title\nt;seen\n-1,5;13.01.2020\n2;\n".encode("utf-16")
    found = source(tmp_path, content, origin="2020-01-01", unit="days")
    found.write(tmp_path / "out.csv", pd.DataFrame({"p": [0.25]}, found.data.index[1:]))
    lines = (tmp_path / "out.csv").read_text("utf-16").splitlines()
    assert lines == ["t;seen;p", "-1,5;13.01.2020;", "2;;0,25"]


def test_a_letter_outside_the_code_page_gives_marked_utf8(tmp_path):
    out = tmp_path / "out.csv"
    source(tmp_path, TEXT.encode("cp1252")).write_frame(out, pd.DataFrame({"β": [1]}))
    assert out.read_bytes().strip() == "β\n1".encode("utf-8-sig")


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".XLSX", ".parquet", ".dta"])
@pytest.mark.parametrize("form", ["text", "xlsx", "spss", "parquet"])
def test_any_input_to_any_output(tmp_path, form, suffix):
    found, out = source(tmp_path, TEXT), tmp_path / f"out{suffix}"
    expected = found.data.reset_index(drop=True).assign(new=ADDED["new"])
    if form != "text":
        BINARY_FORMS[form](found.with_words(["died"]).reset_index(drop=True), tmp_path / "input")
        found = open_source(tmp_path / "input")
    found.write(out, ADDED)
    same(read(out), expected)
    if suffix == ".tsv":
        assert (b"\t" in out.read_bytes()) == (form != "text")


def test_codes_keep_their_zeros_in_typed_formats(tmp_path):
    source(tmp_path, TEXT).write(tmp_path / "out.parquet", ADDED)
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert written.iloc[0].tolist() == ["007", 1.5, "Ås, O", "yes", 0.1 + 0.2]


def test_formulas_stay_text(tmp_path):
    risky = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1"]
    safe = ["-1.5", "-1,5", "+2e3", "-Inf", "a=b", "a\r=b"]
    frame = pd.DataFrame({"=A1": risky + safe, "x": -np.inf})
    frame["group"] = frame["=A1"].astype("category")
    write_table(tmp_path / "out.csv", frame)
    with (tmp_path / "out.csv").open(newline="") as file:
        text, numbers, groups = zip(*csv.reader(file), strict=True)
    assert list(text) == [f"'{cell}" for cell in ["=A1", *risky]] + safe
    assert (groups[1:], set(numbers[1:])) == (text[1:], {"-inf"})

    write_table(tmp_path / "out.xlsx", frame)
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [cell.value for cell in cells[:5]] == ["=A1", *risky[:4]]
    assert read(tmp_path / "out.xlsx")["x"].eq(-np.inf).all()


def test_the_input_is_never_written_over(tmp_path):
    found = source(tmp_path, TEXT)
    (tmp_path / "link.csv").symlink_to(found.path)
    for name in ("data.csv", "link.csv"):
        with pytest.raises(DataError, match="is the input file"):
            found.write(tmp_path / name, ADDED)
    assert found.path.read_text("utf-8") == TEXT


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.xls", "no .xls"), ("a.SAV", "no .sav"), ("a.csv.gz", "no .gz"), ("b/a.csv", "folder")],
)
def test_destinations_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(DataError, match=message):
        check_writable(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "frame", "message"),
    [
        ("a.dta", pd.DataFrame({"right": [np.inf]}), "'right' has Inf"),
        ("a.xlsx", pd.DataFrame({"a": ["\x07"]}), "control character"),
        ("a.parquet", pd.DataFrame([[1, 2]], columns=["a", "a"]), "several columns"),
    ],
)
def test_what_a_format_cannot_hold(tmp_path, name, frame, message):
    with pytest.raises(DataError, match=message):
        write_table(tmp_path / name, frame)
    assert list(tmp_path.iterdir()) == []


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    found, out = source(tmp_path, TEXT), tmp_path / "out.csv"
    out.write_text("old")

    def full_disk(self, file, **options):
        file.write("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    with pytest.raises(DataError, match="No space left"):
        found.write(out, ADDED)
    assert out.read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out.csv"]
