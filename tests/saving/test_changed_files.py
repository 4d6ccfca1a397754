"""A file that was changed, checksum and all, opens or is refused. It runs nothing."""

import contextlib
import json
import random
from pathlib import Path

import pytest

import jaxsurv as js
from jaxsurv.results.document import checksum
from tests.saving.examples import loaded
from tests.saving.without_eval import evaluations

FILES = sorted(Path(__file__).parent.glob("version_*/*.json"))
ODD = [
    *(None, True, 0, -1, 2, 0.5, 10**6, 10**12, 10**400, "", "nan", "inf", "1", "Custom", "cox"),
    *([], [[]], [None], [1, "a"], [[1, 2], [3]], {}, {"empty": [0, 10**12]}, {"dict": [[[], 1]]}),
    *({"array": "x"}, {"interval": [2, 1, "left"]}, {"timestamp": 10**30}, {"tuple": 1}),
]


def places(part):
    """Each container and key within it; of a list, the first few."""
    keys = part if isinstance(part, dict) else range(min(len(part), 3))
    for key in keys:
        yield part, key
        if isinstance(part[key], dict | list):
            yield from places(part[key])


def change(model, rng, code):
    found = list(places(model))
    (part, key), (other, other_key) = rng.choices(found, k=2)
    part[key] = json.loads(json.dumps(rng.choice([*rng.choices(ODD, k=3), code, other[other_key]])))
    if rng.random() < 0.1:
        del part[key]


def written(document, path):
    path.write_text(json.dumps(document | {"sha256": checksum(document["model"])}))
    return path


def codes(trace):
    """Formulas that would leave a trace."""
    line = f"open({str(trace)!r}, 'w').close()"
    return [
        f"I(donor_age + (max([{line!r}], key=exec) == 0))",
        f"I(donor_age + min([{line!r}], key=eval))",
        f"I(donor_age.clip(exec({line!r})))",
        f"I(donor_age.apply('to_csv', path_or_buf={str(trace)!r}))",
        f"Q({line}) ~ donor_age",
        f"`{line}` + donor_age",
    ]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_formula_runs_nothing_in_any_version(tmp_path, version):
    for code in codes(trace := tmp_path / "trace"):
        document = json.loads(next(x for x in FILES if x.stem == "gee").read_text())
        design = document["model"]["design"]
        design |= {"formula": code} | ({"least_version": version} if version > 1 else {})
        with pytest.raises(js.DataError):
            js.load(written(document | {"version": version}, tmp_path / "gee.json"))
    assert not trace.exists()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_any_part_may_be_changed(tmp_path, file):
    rng, trace = random.Random(0), tmp_path / "trace"
    loaded(file)  # for the imports, which evaluate their own code
    with evaluations() as evaluated:
        for _ in range(10 if file.stem == "custom" else 30):
            document = json.loads(file.read_text())
            change(document["model"], rng, rng.choice(codes(trace)))
            with contextlib.suppress(js.DataError):
                loaded(written(document, tmp_path / file.name))
    assert not evaluated
    assert not trace.exists()


def test_any_byte_may_be_changed(tmp_path):
    file, rng = next(x for x in FILES if x.stem == "gee"), random.Random(0)
    expected = js.load(file).params
    for _ in range(300):
        raw = bytearray(file.read_bytes())
        place = rng.randrange(len(raw))
        raw[place : place + rng.randrange(3)] = rng.choices(
            b'[]{}",:9e-.\\\0\xff', k=rng.randrange(3)
        )
        (path := tmp_path / "gee.json").write_bytes(raw)
        with contextlib.suppress(js.DataError):
            assert js.load(path).params.equals(expected)
