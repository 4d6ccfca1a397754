"""The list that `make quick` runs."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
LISTED = [line.partition("::") for line in (ROOT / "tests/quick.txt").read_text().splitlines()]
# These have no tests of their own, and nearly every other test uses them.
USED_BY_ALL = {"datasets", "results"}


def test_it_touches_every_folder():
    folders = {path.parent.name for path in ROOT.glob("jaxsurv/*/__init__.py")}
    assert folders - {Path(file).parts[1] for file, _, _ in LISTED} <= USED_BY_ALL


def test_it_names_tests_that_exist():
    for file, _, name in LISTED:
        assert f"def {name + '(' if name else 'test_'}" in (ROOT / file).read_text(), name
