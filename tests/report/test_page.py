"""The report in a real browser."""

import re
import shutil

import numpy as np
import pytest
import xarray as xr

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model
from twoway_dist.report import page as pages
from twoway_dist.report import picture

NASTY = [
    "</script><script>window.hit=1</script>",
    '"><img src=x onerror=window.hit=1>',
    "$$x^2$$",
    "<!--",
    "__proto__",
]
FIT = "--clusters", 2, "--states", 3, "--method", "variational"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def data():
    parts = [tw.simulate(separated_model(2, 3), 6, {"chr1": 400, NASTY[2]: 200}).value * n for n in (1, 1.01)]
    both = xr.concat(
        [x.assign_coords(sample=("window", [n] * 600)) for x, n in zip(parts, NASTY[:2], strict=True)],
        "window",
    )
    return both.assign_coords(feature=np.array([*NASTY, "f"], object)).compute()


@pytest.fixture
def out(data, tmp_path, twoway):
    tw.save(data, tmp_path / "data.zarr")
    twoway("fit", tmp_path / "data.zarr", *FIT, "--state-names", ",".join(NASTY[:3]), "-o", tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.slow
def test_a_reader_goes_from_the_genome_to_a_cell(browser, data, out):
    page, faults = browser.new_page(viewport={"width": 1300, "height": 900}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url)
    )
    page.goto((out / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    box = page.locator("#plot").bounding_box()

    def at(share, down=60):
        return box["x"] + share * box["width"], box["y"] + down

    page.mouse.click(*at(0.7))
    assert page.input_value("#sample") == NASTY[1] and page.input_value("#chrom") == "All"
    page.mouse.click(*at(0.9))
    assert page.input_value("#region") == f"{NASTY[2]}:0-40,000"
    page.select_option("#chrom", index=1)
    page.mouse.move(*at(0.25))
    page.mouse.down()
    page.mouse.move(*at(0.5), steps=5)
    page.mouse.up()
    page.locator("#status", has_text=re.compile(r"chr1:(19|20),\d+-(39|40),")).wait_for(timeout=5000)
    page.fill("#region", "1:2,000-4,000")
    page.press("#region", "Enter")
    page.select_option("#sample", index=1)
    assert page.input_value("#region") == "chr1:2,000-4,000"
    page.mouse.move(*at(0.35, 30))
    place, state, feature, _, value, fitted = page.locator("#tip div").all_text_contents()
    labels, model = tw.load(out / "labels.zarr"), tw.load(out / "model.zarr")
    v, u = int(labels.window_state[13]), int(labels.feature_cluster.sel(feature=feature))
    assert (place, state, u) == (f"{NASTY[0]} chr1:2,600-2,800", f"State {v} {NASTY[v - 1]}", 1)
    assert float(value.split()[1]) == pytest.approx(float(data.sel(feature=feature)[13]), rel=0.01)
    assert float(fitted.split()[1]) == pytest.approx(float(model.means[u - 1, v - 1]), rel=0.01)
    before = page.locator("#plot").screenshot()
    page.select_option("#showing", "fitted")
    page.wait_for_timeout(200)
    assert page.locator("#plot").screenshot() != before
    page.fill("#region", "chr9:1-2")
    page.press("#region", "Enter")
    assert "no chromosome chr9" in page.inner_text("#status")
    page.click("#everything")
    assert page.input_value("#sample") == "All" and page.evaluate("window.hit") is None and not faults


def test_it_reads_with_scripts_off(browser, out):
    page = browser.new_page(java_script_enabled=False)
    page.goto((out / "report.html").as_uri())
    assert page.locator("#still").is_visible() and not page.locator("#controls").is_visible()
    assert all(name in page.inner_text("body") for name in NASTY)


@pytest.mark.slow
@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_picture_is_the_datas_means_and_the_page_keeps_to_its_budget(
    is_sparse, tmp_path, twoway, monkeypatch
):
    means = [[0.001, 0.3, 0.02], [0.001, 0.01, 0.4]]
    model = (
        tw.make_model([0.5, 0.5], np.full((3, 3), 1 / 3), means, family="bernoulli")
        if is_sparse
        else separated_model(2, 3)
    )
    data = tw.simulate(model, 12, 300_000).value.compute()
    data[3, 100:5000] = np.nan
    tw.save(data, tmp_path / "data.zarr")
    tw.save(model, tmp_path / "model.zarr")
    monkeypatch.setattr(picture, "_SPARSE_CELLS", 2**21)
    monkeypatch.setattr(pages, "_BYTES", 900_000)
    twoway("decode", tmp_path / "data.zarr", "--model", tmp_path / "model.zarr", "-o", tmp_path / "out")
    kept = tw.load(tmp_path / "out/report.zarr")
    np.testing.assert_allclose(kept.picture_cells, data.variable.coarsen({"window": 2}, "mean"), atol=1e-5)
    assert {tuple(x) for x in np.nan_to_num(kept.example_cells.values.T)} <= {
        tuple(x) for x in np.nan_to_num(data.values.T)
    }
    assert (tmp_path / "out/report.html").stat().st_size < 910_000


def test_known_marks_get_suggested_names_and_warnings_come_first(tmp_path, twoway):
    means = [[0.01, 0.9, 0.01, 0.9], [0.01, 0.01, 0.8, 0.8], [0.01] * 4]
    model = tw.make_model([1 / 3] * 3, 0.8 * np.eye(4) + 0.05, means, family="bernoulli")
    drawn = tw.simulate(model, 30, 500)
    marks = np.array(["x", "H3K4me3", "h3k27me3", "Input"])[drawn.feature_cluster]
    data = drawn.value.assign_coords(feature=[f"c{n}.{mark}" for n, mark in enumerate(marks)])
    tw.save(data, tmp_path / "data.zarr")
    tw.save(model.assign_attrs(warnings=["look here"]), tmp_path / "model.zarr")
    twoway("decode", tmp_path / "data.zarr", "--model", tmp_path / "model.zarr", "-o", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert re.findall(r"<i>([^<]*)\?</i>", page) == [
        "Quiescent (Quies)",
        "Active promoter (TssA)",
        "Polycomb repression (ReprPC)",
        "Bivalent promoter (TssBiv)",
    ]
    assert "H3K4me3 features" in page and page.index("look here") < page.index("<h2>")
