"""One table in every form, and the reading of text."""

import gzip
import subprocess
import sys
from importlib import resources

import numpy as np
import pandas as pd
import pytest

from jaxsurv.errors import DataError
from jaxsurv.files import formats, open_source, plain, read
from tests.files.forms import FORMS, TEXT_FORMS, same, source

nan, inf = np.nan, np.inf


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["cav", "bcdeter", "norway"])
@pytest.mark.filterwarnings("error::UserWarning")
def test_every_form_gives_the_clean_table(tmp_path, name, form):
    lines = (resources.files("jaxsurv.datasets") / f"{name}.csv").read_text()
    clean = source(tmp_path, lines).data.reset_index(drop=True)
    same(clean, pd.read_csv(tmp_path / "data.csv"))
    FORMS[form](clean, tmp_path / "misleading.xls")
    same(read(tmp_path / "misleading.xls"), clean)


@pytest.mark.parametrize("seed", range(4))
def test_random_tables_keep_every_bit(tmp_path, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 40)
    columns = {
        "time": rng.lognormal(0, 8, n),
        "score": np.r_[0.5, rng.choice([nan, -2.25, 1e-7, inf], n - 1)],
        "count": rng.integers(-5, 5000, n),
        "arm": rng.choice(["Ås", "it's", 'two"s', "x;y", "a|b"], n),
    }
    clean = pd.DataFrame({name: columns[name] for name in rng.permutation(list(columns)).tolist()})
    for form, save in TEXT_FORMS.items():
        if form != "spaces":  # which puts a non-breaking space before a quotation mark
            save(clean, tmp_path / "data")
            same(read(tmp_path / "data"), clean)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("1|NA|.||Inf|-inf|n/a|na|.a|#NULL!", {}, [1, nan, nan, nan, inf, -inf, *[nan] * 4]),
        ("\u22121.5|+2|1e3|\uff11\uff12", {}, [-1.5, 2, 1000, 12]),
        ("1,5|2|-0,25", {}, [1.5, 2, -0.25]),
        ("1.234,5|1.234|7", {}, [1234.5, 1234, 7]),
        ("1,234.5|1,234|7", {}, [1234.5, 1234, 7]),
        ("1\u202f234,5|7", {}, [1234.5, 7]),
        ("1,234|583", {"decimal": "."}, [1234, 583]),
        ("1,234|583", {"decimal": ","}, [1.234, 583]),
        ("1.234|583", {"decimal": ","}, [1234, 583]),
        ("1.234|583", {}, [1.234, 583]),
        ("Yes|no|NO|", {}, [1, 0, 0, nan]),
        ("TRUE|false|1", {}, [1, 0, 1]),
        ("Y|N", {}, [1, 0]),
        ("007|010", {}, [7, 10]),
    ],
)
def test_numbers(tmp_path, cells, options, expected):
    content = "x\tid\n" + "".join(f"{cell}\t1\n" for cell in cells.split("|"))
    np.testing.assert_array_equal(source(tmp_path, content, **options).data["x"], expected)


@pytest.mark.parametrize(
    ("cells", "remark"),
    [
        ("007|7|8", "leading zeros"),
        ("9007199254740993|9007199254740992", ""),
        ("12E456|3", ""),
        ("1_000|2_000", ""),
        ("N|1|0", "'N' in line 2"),
        ("Na|K", ""),
        ("yes|no|unsure", ""),
        ("1.5|2.5|<0.1", "'<0.1' in line 4"),
        ("1.5|2.5|3,5", "'3,5' in line 4"),
    ],
)
def test_text_that_is_nearly_numbers(tmp_path, cells, remark):
    found = source(tmp_path, "x\tid\n" + "".join(f"{cell}\t1\n" for cell in cells.split("|")))
    assert found.data["x"].tolist() == cells.split("|")
    assert remark in " ".join(found.notes)


def test_other_columns_settle_the_decimal_mark(tmp_path):
    assert source(tmp_path, "a\tb\n1,234\t0,5\n2\t1\n").data["a"].tolist() == [1.234, 2]
    found = source(tmp_path, 'a,b\n"1,234",0.5\n2,1\n')
    assert found.data["a"].tolist() == [1234, 2]
    assert "thousands" in found.notes[0]
    assert source(tmp_path, 'a,b\n"1,3",0.5\n2,1\n').data["a"].tolist() == ["1,3", "2"]


def test_read_warns_of_what_could_change_a_result(tmp_path):
    source(tmp_path, "Title\na;b\n1,234;1\n583;0\n")
    with pytest.warns(UserWarning, match='thousands, give decimal="."') as caught:
        data = read(str(tmp_path / "data.csv"))
    assert (len(caught), len(data.attrs["notes"])) == (1, 2)
    assert data["a"].tolist() == [1.234, 583]


def test_words_come_back_with_one_spelling(tmp_path):
    found = source(tmp_path, "Smoker,ill,died,ok\nYes,Yes,yes,TRUE\nNo,no,no,FALSE\n,NO,no,TRUE\n")
    words = found.with_words(["SMOKER", "ill", "ok", "absent", None]).fillna("?")
    assert words.to_numpy().T.tolist() == [
        ["Yes", "No", "?"],
        ["yes", "no", "no"],
        [1, 0, 0],
        [1, 0, 1],
    ]
    assert found.data["ill"].tolist() == [1, 0, 0]


def test_names_are_tidied_and_rows_known_by_their_lines(tmp_path):
    found = source(tmp_path, 'sep=,\nTitle\n\xa0A\u030ar ,b,b\n\n1,"two\nlines",1\n2,x,2\n')
    assert list(found.data.columns) == ["\xc5r", "b", "b"]
    assert (found.data.index.name, found.data.index.tolist()) == ("line", [5, 7])
    assert "Several columns are called 'b'" in found.notes[-1]


@pytest.mark.parametrize(
    ("content", "options", "names", "rows"),
    [
        ('"",a,b\n"1",x,2\n"2",y,3\n', {}, ["", "a", "b"], 2),
        ("id,2019,2020\n1,5,6\n2,7,8\n", {}, ["id", "2019", "2020"], 2),
        ("a,b,\nx,y,z\nu,v,w\n", {}, ["a", "b", ""], 2),
        (",a\nx,y\nu,v\n", {}, ["", "a"], 2),
        ("Title\na,b\nx,y\n", {}, ["a", "b"], 1),
        ("a,b\n1,2,\n3,4,\n", {}, ["a", "b"], 2),
        ("time, years;died\n1,5;1\n2,5;0\n", {}, ["time, years", "died"], 2),
        ("time\n1.5\n2\n", {}, ["time"], 2),
        ("Study,\ntime,arm\n1,a\n2,b\n", {}, ["time", "arm"], 2),
        ("Outcome,,Other,\nt,d,x,z\n1,0,2,3\n", {}, ["t", "d", "x", "z"], 1),
        ("id,2,5\na,5,6\nb,7,8\n", {"header": 1}, ["id", "2", "5"], 2),
        ('"Odd" title\nn,12\na,b\n1,2\n', {"header": 3}, ["a", "b"], 1),
        ("a  b \n 1 2\n", {"delimiter": " "}, ["a", "b"], 1),
        ("op,t\npartial,1\npartial,2\nTotal,5\n", {}, ["op", "t"], 3),
    ],
)
def test_layouts(tmp_path, content, options, names, rows):
    data = source(tmp_path, content, **options).data
    assert (list(data.columns), len(data)) == (names, rows)


ROWS = "id,time,died\n1,2.5,1\n2,1.5,1\n3,4,1\n4,1,1\n5,3,0\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("a,b\n", "is empty"),
        ("a,b\n1,2\n3\n", "2 cells in its header, line 1, but 1 in line 3"),
        ("a,b,c\n1,2,\n1,5,2,\n3,4,\n", "but 4 in line 3"),
        ("a,b\n1,5,2\n2,5,3\n", "one more in every row"),
        ('a,b\n1,"2\n', "line 2.*quotation marks"),
        ("a,b\nÅ,1\n".encode() + "Å,2\n".encode("cp1252"), "not utf-8 text at line 3.*encoding="),
        ("a,b\nť,1\n".encode("cp1250"), 'line 2.*encoding="cp1250"'),
        ("a,b\n1,\0\n", "zero bytes"),
        ('a,b\n"1,234",1\n583,0\n', "'1,234' in line 2.*decimals or thousands.*decimal="),
        ("a;b\n1.234;1\n583;0\n", "'1.234' in line 2.*decimal="),
        ("a;b\n1.234;0,5\n2.500;1\n", "'1.234' in line 2.*decimal="),
        ("a;b\n2,5;1\n1.234;1\n", "'1.234' in line 3.*decimal="),
        ("1,2.5,1\n2,1.5,0\n3,4,1\n", "no column names.*header=1"),
        ("a,2.5,1\nb,1.5,0\nc,4,1\n", "no column names"),
        ("Title,,\n1,2.5,1\n2,1.5,0\n", "no name for most"),
        ("Title\na,2.5,1\nb,1.5,0\n", "header="),
        ("9,1,1\n" + ROWS, "data in line 1, above its names"),
        ("id,t,x,s\n,,kg,\n1,2,3,a\n4,5,6,b\n", "names or units in both line 1 and line 2"),
        ("t,x\nyears,kg\n1,2\n3,4\n", "names or units in both line 1 and line 2"),
        (ROWS + ROWS, "repeats its column names in line 7"),
        (ROWS + "DIED,ID,TIME\n1,6,2\n", "repeats its column names in line 7"),
        (ROWS + "Total,12,4\n", "total or summary in line 7"),
        (ROWS + "Mean,2.4,0.8\n", "total or summary in line 7"),
        (ROWS + ",12,4\n", "total or summary in line 7"),
        (ROWS + "Source: the register,,\n", "note below its table in line 7"),
        (ROWS + "Source: the register\n", "remove any notes below"),
        ("<html><table>", "web page"),
        (gzip.compress(ROWS.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        source(tmp_path, content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"delimiter": ";;"}, "Unknown delimiter"),
        ({"decimal": ";"}, "Unknown decimal"),
        ({"header": 0}, "count from 1"),
        ({"header": 99}, "nothing in line 99"),
        ({"sheet": "a"}, 'sheet="a" does not apply'),
        ({"origin": "id"}, 'unit="years"'),
        ({"unit": "days"}, "origin="),
        ({"dates": ["time"]}, "origin="),
        ({"origin": "id", "unit": "hours"}, "Unknown unit"),
        ({"date_order": "ydm"}, "Unknown date order"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(DataError, match=message):
        source(tmp_path, ROWS, **options)


def test_encodings(tmp_path):
    content = "a,b\nŁódź,1\n".encode("cp1250")
    assert "read as cp1252" in source(tmp_path, content).notes[0]
    assert source(tmp_path, content, encoding="cp1250").data["a"].tolist() == ["Łódź"]


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", 3):
        with pytest.raises(DataError, match="path"):
            read(path)


def test_the_limit_on_size(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(DataError, match="the limit is 1 GB"):
        read(tmp_path / "huge.csv")
    monkeypatch.setattr(formats, "MAX_BYTES", 10_000)
    with pytest.raises(DataError, match="too large"):
        source(tmp_path, gzip.compress(b"a,b\n" + b"1,2\n" * 10_000))


ODD = ["007", " 7", "NA", "na", "", ".", "Inf", "1e999", "yes", "TRUE", "x", '"1,234"', '"2,5"']
ODD += ['"a\nb"', '"a""b"', '"3"', "9007199254740993", "1_0", "1.234.567", "1,1", "-0", "+3", "1."]


@pytest.mark.parametrize("signs", [",.", ";,"])
@pytest.mark.parametrize("seed", range(3))
def test_the_short_cut_for_large_files_changes_nothing(tmp_path, monkeypatch, seed, signs):
    rng, taken, short_cut = np.random.default_rng(seed), [], plain.plain_table
    monkeypatch.setattr(
        plain, "plain_table", lambda *args: taken.append(short_cut(*args)) or taken[-1]
    )

    def outcome(content, smallest):
        monkeypatch.setattr(plain, "SMALLEST", smallest)
        try:
            found = source(tmp_path, content)
        except DataError as error:
            return str(error)
        found.write(tmp_path / "out.csv", pd.DataFrame({"p": 0.5}, found.data.index))
        written = (tmp_path / "out.csv").read_bytes()
        return found.data.to_csv(), found.data.dtypes.tolist(), found.notes, written

    for odd in ODD[seed::3]:
        rows = [
            [str(x), f"{1 + y:.3f}", str(int(9 * y)), '"a"' if x > 1 else "b"]
            for x, y in zip(rng.lognormal(0, 9, 210), rng.random(210), strict=True)
        ]
        rows[rng.integers(201, 210)][rng.integers(4)] = odd
        lines = ["Title", "t,x,n,arm", *map(",".join, rows), rng.choice(["", "", ",,,"])]
        content = str(rng.choice(["\n", "\r\n"])).join(lines)
        content = content.translate(str.maketrans(",.", signs))
        assert outcome(content, 0) == outcome(content, 10**9)
    assert any(table is not None for table in taken)


def test_reading_imports_neither_jax_nor_the_extra(tmp_path):
    path = source(tmp_path, ROWS).path
    code = (
        "import sys; from jaxsurv.files import read; read(sys.argv[1]);"
        "assert not {'jax', 'openpyxl', 'pyreadstat', 'xlrd'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert open_source(path).notes == ()


def test_quoted_commas_that_may_be_lists_get_a_warning(tmp_path):
    (path := tmp_path / "data.csv").write_text('id,sites\n1,"1,2"\n2,"2,3"\n3,3\n')
    with pytest.warns(UserWarning, match="If they separate lists"):
        assert read(path)["sites"].tolist() == [1.2, 2.3, 3]
    with pytest.warns(UserWarning, match="is text"):
        assert read(path, decimal=".")["sites"].tolist() == ["1,2", "2,3", "3"]


@pytest.mark.parametrize(
    "odd", ["new york", "New  York.", "\uff2eew York", "<b>New York</b>&nbsp;", "**New York**"]
)
def test_a_label_typed_in_two_ways_is_pointed_out(tmp_path, odd):
    rows = f"t,city,gene,dose\n1,{odd},AA,a+\n2,New York,Aa,a-\n3,New York,aa,a\n"
    (note,) = source(tmp_path, rows).notes
    assert f"'city' has {odd!r} in line 2, which is not taken for 'New York'" in note
