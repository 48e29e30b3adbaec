"""Every `sh`, `python` and `toml` block in the manual runs, and so do the notebooks."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import twoway_dist as tw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, twoway):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(code, names)
        elif kind == "toml":
            Path("panels.toml").write_text(code)
        else:
            for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert twoway(*arguments).stdout if program == "twoway" else (ROOT / program).exists()
    assert list(tmp_path.iterdir())


def test_links_resolve_and_every_public_name_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    api = (ROOT / "docs/api.md").read_text()
    assert [name for name in [*tw.__all__, *tw.plot.__all__] if name not in api] == ["__version__"]


@pytest.mark.parametrize("name", ["analysis", "cluster"])
def test_notebooks(name, tmp_path):
    book = nbformat.read(ROOT / f"docs/notebooks/{name}.ipynb", 4)
    transport = {
        "extra_arguments": ["--IPKernelApp.ip=127.0.0.1"],
        "resources": {"metadata": {"path": str(tmp_path)}},
    }
    NotebookClient(book, timeout=400, **transport).execute()
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("\r" in output.get("text", "") and output.name == "stdout" for output in outputs)  # the bar
