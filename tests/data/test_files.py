import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.files import read_text_table

TEXT = 'id,time,name,died\n007,1.50,"Ås, O",TRUE\n008,NA,Li,FALSE\n'


def read(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content)
    return read_text_table(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        ("\n" + TEXT + ",,,\n\n").encode(),
        "id; time ;name;died\n007;1,50;Ås, O;true\n008; . ;Li;false\n".encode(),
        "id\ttime\tname\tdied\n007\t1.50\tÅs, O\t1\n008\t\tLi\t0".encode(),
    ],
)
def test_forms_of_one_table(tmp_path, content):
    data = read(tmp_path, content).data
    assert data["time"].tolist() == pytest.approx([1.5, np.nan], nan_ok=True)
    assert data[["name", "died"]].to_numpy().tolist() == [["Ås, O", 1], ["Li", 0]]


def test_rows_are_known_by_their_lines(tmp_path):
    table = read(tmp_path, b'a,b\n\n1,"two\nlines"\n2,x\n')
    assert table.data.index.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "is empty"),
        (b"a,b\n1,2\n3\n", "2 cells in its header, line 1, but 1 in line 3"),
        (b'a,b\n1,"2\n', "quotation marks"),
        (b"a,b\n1,\0\n", "zero bytes"),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    with pytest.raises(js.DataError, match=message):
        read(tmp_path, content)


def test_cells_are_written_back_as_they_were(tmp_path):
    table = read(tmp_path, TEXT.encode("cp1252"), encoding="cp1252")
    table.write(tmp_path / "out.csv", pd.DataFrame({"new": [1 / 3, np.nan]}, table.data.index))
    lines = TEXT.splitlines()
    expected = [lines[0] + ",new", f"{lines[1]},{1 / 3}", lines[2] + ","]
    assert (tmp_path / "out.csv").read_text("cp1252").splitlines() == expected


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    table, out = read(tmp_path, TEXT.encode()), tmp_path / "out.csv"
    out.write_text("old")

    def full_disk(self, file, **options):
        file.write("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    with pytest.raises(js.DataError, match="No space left"):
        table.write(out, table.data)
    assert out.read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out.csv"]
