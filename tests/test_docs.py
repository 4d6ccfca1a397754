"""The README, the manual and the notebooks say only what runs."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

from jaxsurv.cli.main import main
from jaxsurv.data.terms import transforms

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "jaxsurv" / "datasets"):
        shutil.copytree(ROOT / "jaxsurv" / "datasets", folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


# These examples are said to warn.
@pytest.mark.filterwarnings("ignore:Dropout depends on donor_age")
@pytest.mark.filterwarnings("ignore:The optimiser is not known")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page):
    text, names = page.read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        for command in re.findall(r"^jaxsurv (.*)", block, re.MULTILINE):
            main(shlex.split(command, comments=True))
    if page.name == "from-r-and-stata.md":
        calls = re.findall(r"\| `((?:js|model)\..*)` \|$", text, re.MULTILINE)
        assert len([eval(call, names) for call in calls]) == 23
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    text = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text] == []


def test_the_manual_lists_the_allowed_transforms():
    table = (ROOT / "docs" / "data.md").read_text("utf-8").partition("| Kind | Allowed |")[2]
    table = table.partition("\n\n")[0]
    t = transforms
    allowed = {*t.TRANSFORMS, *t.FUNCTIONS, *t.METHODS, *t.CONTRASTS, *t.ALIASES, "factor"}
    assert set(re.findall(r"`(.*?)`", table)) == allowed | {"np.", "exp10", "int", "float"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    names = {}
    for cell in cells:
        exec("".join(cell["source"]), names)
        for number in pyplot.get_fignums():
            pyplot.figure(number).canvas.draw()
        pyplot.close("all")
    # What is stored was run from top to bottom, with no error and no warning.
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"] == []


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`(?!tests/)(\w+/[\w/]+\.py)`", text)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / "jaxsurv" / path).exists()] == []
