"""Every `sh`, `python` and `toml` block in the manual runs, and so do the notebooks."""

import os
import re
import shlex
import subprocess
import sys
from glob import glob
from pathlib import Path

import follow_tutorials
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import record_interface
import write_options
from nbclient import NotebookClient

import twoway_dist as tw
from twoway_dist.options import Reading

ROOT = Path(__file__).parents[1]
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*\b")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
GUIDES = [page for page in PAGES if page.parent.name != "tutorials" and page.name != "README.md"]


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


def check_results(folder):
    """The labels are those of the model, and the segments are the labels."""
    model = tw.load(folder / "model.zarr")
    labels = tw.load(folder / "labels.zarr")
    assert model.converged
    assert set(np.unique(labels.window_state)) == set(model.state.values)
    segments = [line.split("\t") for line in (folder / "segments.bed").read_text().splitlines()]
    assert sum(int(end) - int(start) for _, start, end, *_ in segments) == (labels.end - labels.start).sum()
    assert "<img" in (folder / "report.html").read_text() or "<svg" in (folder / "report.html").read_text()


def check_output(command, *arguments):
    """What a command of the manual wrote opens, and is of the kind that the command makes."""
    output = Path(arguments[arguments.index("-o") + 1] if "-o" in arguments else arguments[0])
    if command in ("simulate", "ingest"):
        assert tw.read(output).std() > 0
    elif command == "batch":
        panels = [model.parent for model in output.glob("*/model.zarr")]
        assert len(panels) > 1
        for panel in panels:
            check_results(panel)
    elif command == "compare":
        assert len((output / "matches.tsv").read_text().splitlines()) > 2
    else:
        check_results(output)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in GUIDES if blocks(page)], ids=lambda page: page.name)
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
            lines = code.replace("\\\n", "").splitlines()
            for program, *arguments in (shlex.split(line, comments=True) for line in lines):
                arguments = [x for word in arguments for x in (sorted(glob(word)) if "*" in word else [word])]
                if program == "twoway":
                    twoway(*arguments)
                    check_output(*arguments)
                else:
                    assert os.access(ROOT / program, os.X_OK), program
    if "labels" in names:
        assert len(np.unique(names["labels"].window_state)) > 1


@pytest.mark.slow
def test_the_chromatin_tutorial(tmp_path, public_data, monkeypatch):
    """The cluster's tutorial takes minutes, so scripts/check_install follows that one."""
    monkeypatch.setenv("TWOWAY_DATA_FROM", str(public_data))
    follow_tutorials.follow("chromatin", tmp_path)
    folds = pd.read_table(tmp_path / "states/enrichment.tsv", index_col=0)["gene starts"]
    assert folds.filter(like="TssA").max() > 20 and "TssBiv" in "".join(folds.index)
    assert pd.read_table(tmp_path / "people/differences.tsv").q[0] < 1e-10


@pytest.mark.slow
def test_the_clones_tutorial(tmp_path, public_data, monkeypatch):
    monkeypatch.setenv("TWOWAY_DATA_FROM", str(public_data))
    follow_tutorials.follow("clones", tmp_path)
    cells = pd.read_table(tmp_path / "clones/clusters.tsv").query("not is_misfit")
    table = pd.crosstab(cells.feature.str.split("-").str[0], cells.cluster) > 0
    assert (table.sum() == 1).all() and table.sum(axis=1).between(2, 4).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_flags_and_names_exist(page):
    text, known = page.read_text(), record_interface.interface()
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        headings = re.findall(r"(?m)^#+ (.*)", linked.read_text()) if anchor else []
        assert linked.exists() and anchor in [
            "",
            *(re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings),
        ], target
    for command, rest in re.findall(r"\btwoway ([a-z][a-z-]+)((?:[^`\n#|]|(?<=\\)\n)*)", text):
        assert set(FLAG.findall(rest)) <= {*known["commands"][command], "--help"}, rest
    every = {flag: facts for flags in known["commands"].values() for flag, facts in flags.items()}
    ours = re.sub(r"(?m)^dask .*|`(LearnModel|dask) [^`]*`", "", text)
    of_slurm = FLAG.findall((ROOT / "deploy/slurm.py").read_text()) if "slurm.py --" in text else []
    assert set(FLAG.findall(ours)) <= {*every, *of_slurm, "--help", "--version"}
    for flag, value in re.findall(r"(--[a-z-]+) ([a-z][\w-]*)", ours):
        assert value in every[flag]["choices"] or not every[flag]["choices"], (flag, value)
    for name, given in re.findall(r"\btw\.((?:plot\.)?\w+)(\([^()]*\))?", text):
        taken = [argument for argument, *_ in known["names"][name]] + Reading.names() * (name == "read")
        taken += ["cmap", "vmax"] * ("style" in taken)
        assert set(re.findall(r"(\w+)=", given)) <= set(taken), name
    for path in re.findall(r"`((?:scripts|tests|deploy|twoway_dist)/[\w./]+)`", text):
        assert (ROOT / path).exists(), path


def test_the_guides_name_files_and_classes_that_exist():
    guide = (ROOT / "docs/architecture.md").read_text()
    both = guide + (ROOT / "docs/internals.md").read_text()
    folders = [ROOT / "twoway_dist", ROOT]
    paths = set(re.findall(r"`([\w/]+\.py)`", both)) - {"model/extensions/feature_level.py"}  # the example
    assert len(paths) > 20
    assert [path for path in paths if not any((folder / path).exists() for folder in folders)] == []
    source = "".join(module.read_text() for module in folders[0].rglob("*.py"))
    for name, method in re.findall(r"`([A-Z][a-z]\w+)(?:\.(\w+))?`", guide):
        assert re.search(rf"(?m)^class {name}\b", source), name
        assert f"def {method}" in source, method


def test_the_page_of_options_is_up_to_date():
    assert write_options.PAGE.read_text() == write_options.page(), "run scripts/write_options.py"


@pytest.mark.slow
def test_the_site_builds_strictly_with_every_public_name(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True
    )
    api = (tmp_path / "api.html").read_text()
    for name in {*tw.__all__, *(f"report.plot.{name}" for name in tw.plot.__all__)} - {"__version__", "plot"}:
        assert f'id="twoway_dist.{name}"' in api, name


@pytest.mark.slow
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
    labels = tw.load(tmp_path / "labels.zarr")
    assert (labels.sizes["cluster"], labels.sizes["state"]) == (2, 3)  # as the notebooks simulate
