"""The examples in the manual and the notebooks run, and the manual's links lead somewhere."""

import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import zlbest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language):
    """Blocks that a `<!-- not run: reason -->` line precedes are left out."""
    pattern = rf"^(<!-- not run: .* -->\n)?```{language}\n((?s:.*?))^```"
    blocks = re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE)
    return [code for skipped, code in blocks if not skipped]


def name(path):
    return str(path.relative_to(ROOT))


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=name)
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(page, "python")), {})
    printed = capsys.readouterr().out
    assert printed and not re.search(r"\bnan\b", printed)


def test_the_example_recipe(tmp_path):
    (recipe,) = examples(ROOT / "docs" / "recipes.md", "toml")
    (tmp_path / "study.toml").write_text(recipe)
    results = zlbest.run_recipe(tmp_path / "study.toml").results
    assert results["experiments"]["A 4% inflation target"]["inflation"]["median"]["2012Q4"] > 1


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.notebooks
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=name)
def test_notebooks(path, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert {"text/html", "image/png"} <= {kind for o in outputs for kind in o.get("data", {})}
