"""The report in a real browser."""

import re
import shutil
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from PIL import Image
from sample_arrays import REGIONS

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model
from twoway_dist.cli import main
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


@pytest.fixture(scope="module")
def data():
    """Two samples, of which the first lacks chr1:20,000-30,000."""
    drawn = tw.simulate(separated_model(2, 3), 6, {"chr1": 400, NASTY[2]: 200}).value.compute()
    parts = [
        x.assign_coords(sample=("window", [n] * 600))
        for x, n in ((drawn, NASTY[0]), (1.1 * drawn.roll(window=9), NASTY[1]))
    ]
    both = xr.concat(parts, "window").drop_isel(window=range(100, 150))
    return both.assign_coords(feature=np.array([*NASTY, "f"], object))


@pytest.fixture(scope="module")
def out(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    tw.save(data, folder / "data.zarr")
    (folder / "genes.gtf").write_text(
        'chr1\t.\tgene\t50001\t56000\t.\t-\t.\tgene_id "G1.2"; gene_name "<i>HBB";'
    )
    flags = *FIT, "--state-names", ",".join(NASTY[:3]), "--genes", folder / "genes.gtf", "-o", folder / "out"
    assert CliRunner().invoke(main, ["fit", str(folder / "data.zarr"), *map(str, flags)]).exit_code == 0
    return folder / "out"


@contextmanager
def opened(browser, folder, width=1300):
    """A page that must run no script of the data's, ask for nothing and raise no error."""
    page = browser.new_page(
        viewport={"width": width, "height": 1200}, permissions=["clipboard-read", "clipboard-write"]
    )
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url),
    )
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]", timeout=10_000)
    yield page
    assert page.evaluate("window.hit") is None and not faults
    page.close()


@pytest.fixture
def page(browser, out):
    with opened(browser, out) as page:
        yield page


def find(page, text):
    page.fill("#region", text)
    page.press("#region", "Enter")
    return page.input_value("#region")


def point(page, across, canvas=1, down=0.05):
    element = page.locator("#tracks canvas").nth(canvas)
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def tip(page, *where):
    page.mouse.move(*point(page, *where))
    return page.locator("#tip div").all_text_contents()


def test_a_reader_goes_from_the_genome_to_a_value(page, data, out):
    assert page.locator("#tracks .sample").all_text_contents() == NASTY[:2]
    page.mouse.click(*point(page, 0.9))
    assert page.input_value("#region") == f"{NASTY[2]}:0-40,000"
    page.select_option("#chrom", index=1)
    page.mouse.move(*point(page, 0.25))
    page.mouse.down()
    page.mouse.move(*point(page, 0.5), steps=5)
    page.mouse.up()
    assert re.fullmatch(r"chr1:(19|20),\d+-(39|40),\d+", page.inner_text("#place"))
    assert find(page, "1:2,000-4,000") == "chr1:2,000-4,000"
    labels, model = tw.load(out / "labels.zarr"), tw.load(out / "model.zarr")
    for sample, canvas, window in (NASTY[0], 1, 13), (NASTY[1], 3, 563):
        place, state, feature, _, value, fitted = tip(page, 0.35, canvas)
        v, u = int(labels.window_state[window]), int(labels.feature_cluster.sel(feature=feature))
        assert (place, state, u) == (f"{sample} chr1:2,600-2,800", f"State {v} {NASTY[v - 1]}", 1)
        assert float(value.split()[1]) == pytest.approx(float(data.sel(feature=feature)[window]), rel=0.01)
        assert float(fitted.split()[1]) == pytest.approx(float(model.means[u - 1, v - 1]), rel=0.01)
    before = page.locator("#tracks").screenshot()
    page.select_option("#showing", "fitted")
    assert page.locator("#tracks").screenshot() != before
    for _ in range(6):
        page.click("#out")
    assert page.input_value("#region") == "chr1:0-80,000"


def test_regions_are_read_as_people_type_them(page):
    for text in REGIONS:
        page.click("#everything")
        assert find(page, text) == "chr1:5,200-5,500", text
    assert find(page, "7.2k\u20137.3k") == "chr1:7,200-7,300"
    assert find(page, "chr1:40000") == "chr1:30,000-50,000"
    for text, fault in ("chr9:1-2", "no chromosome chr9"), ("chr1:9-3", "end after"), ("1:5M", "covers only"):
        assert find(page, text) == text and fault in page.inner_text("#status")
    page.select_option("#sample", index=2)
    assert page.input_value("#region") == "chr1:30,000-50,000" and tip(page, 0.5, 2)[0].startswith(NASTY[1])


def test_the_address_keeps_the_view(page):
    find(page, f"{NASTY[1]}/{NASTY[2]}:1,000-3,000")
    find(page, "f")
    page.reload()
    page.wait_for_selector("body[data-ready]")
    assert (
        page.input_value("#region") == f"{NASTY[2]}:1,000-3,000" and page.input_value("#sample") == NASTY[1]
    )
    assert page.inner_text(".found .label") == "f"
    page.go_back()
    assert not page.locator(".found").count()


def test_genes_are_shown_and_found(page):
    for name in "<I>hbb", "G1":
        page.click("#everything")
        assert find(page, name) == "chr1:45,000-61,000" and page.inner_text("#genes span") == "\u2190<i>HBB"


def test_a_gap_is_grey(page):
    find(page, "chr1:10,000-40,000")
    colour = "(c) => [...c.getContext('2d').getImageData(c.width / 2, 0, 1, 1).data]"
    gap, whole = (page.locator("#tracks canvas").nth(n).evaluate(colour) for n in (1, 3))
    assert gap == [228, 228, 228, 255] != whole and tip(page, 0.5) == [f"{NASTY[0]} No window here"]


def test_the_keyboard_moves_the_figure(page):
    find(page, "chr1:30,000-36,000")
    page.focus("#plot")
    for key, place in ("ArrowRight", "33,000-39,000"), ("+", "35,000-37,000"), ("-", "33,000-39,000"):
        page.keyboard.press(key)
        assert page.inner_text("#place") == f"chr1:{place}"
    page.keyboard.press("ArrowDown")
    assert page.locator(".found").count() == 2
    page.keyboard.press("Home")
    assert page.inner_text("#place") == "All 2 chromosomes"


@pytest.mark.slow
def test_every_figure_saves_and_the_methods_copy(page):
    figures = page.locator("figure").all()
    assert len(figures) > 7
    for figure in figures:
        page.wait_for_timeout(150)  # Chromium drops the eleventh download of a second
        with page.expect_download() as download:
            figure.get_by_text("Save SVG").click()
        texts = " ".join(
            text.text or "" for text in ElementTree.parse(download.value.path()).findall(".//{*}text")
        )
        assert figure.inner_text().split()[0] in texts.split() or (figure.locator("svg").count() and texts)
    with page.expect_download() as download:
        figures[0].get_by_text("Save PNG").click()
    picture = Image.open(download.value.path())
    assert picture.width > 3000 and len(picture.getcolors(2**24)) > 50
    for name, part in (
        ("methods", f"twoway_dist {tw.__version__}"),
        ("command", "twoway fit"),
        ("checksums", "genes.gtf"),
    ):
        page.click(f"#{name} + .buttons button")
        assert part in page.evaluate("navigator.clipboard.readText()")


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """25 named states, 1,200 features, and values that are the means of two windows."""
    model = tw.make_model([0.5, 0.5], np.full((25, 25), 0.04), [np.arange(25), -np.arange(25)], variance=1)
    drawn = tw.simulate(model, 1200, 3000).value.compute()
    parts = [
        drawn[:, n : n + 1500].assign_coords(
            sample=("window", [f"s{n}"] * 1500),
            start=drawn.start[:1500].variable,
            end=drawn.end[:1500].variable,
        )
        for n in (0, 1500)
    ]
    data = xr.concat(parts, "window")
    names = [f"A state with a long name, {n}" for n in range(25)]
    return data, tw.write_results(data, model, tmp_path_factory.mktemp("wide"), state_names=names)


@pytest.mark.slow
def test_hover_names_the_windows_of_its_mean_and_any_feature_is_found(browser, wide):
    data, out = wide
    with opened(browser, out) as page:
        find(page, "chr1:2,000-4,000")
        ends = page.inner_text("#high-end")
        place, _, feature, _, value, _ = tip(page, 0.35)
        assert place == "s0 chr1:2,400-2,800" and value.endswith("over 2 windows")
        assert float(value.split()[1]) == pytest.approx(
            float(data.sel(feature=feature)[12:14].mean()), rel=0.01
        )
        page.select_option("#sample", "s1500")
        find(page, "chr1:102,000-104,000")
        assert page.inner_text("#high-end") == ends
        drawn = set(tw.load(out / "report.zarr").picture_feature.values)
        for number in min(drawn), min(set(range(1200)) - drawn):
            find(page, data.feature.values[number])
            assert re.match(rf"{data.feature.values[number]}\. Cluster C\d", page.inner_text("#status"))


@pytest.mark.slow
@pytest.mark.parametrize(("media", "width"), [("print", 700), ("screen", 400)])
def test_it_fits_a_sheet_of_paper_and_a_phone(browser, wide, out, media, width):
    for folder in wide[1], out:
        with opened(browser, folder, width) as page:
            page.emulate_media(media=media)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            line = page.locator("#tracks .values").first
            names, canvas, means = (
                line.locator(part).bounding_box() for part in (".labels", "canvas", ".means")
            )
            assert canvas["width"] > 0.55 * width and (names["y"], names["height"]) == (
                canvas["y"],
                canvas["height"],
            )
            if media == "print":
                assert canvas["x"] + canvas["width"] <= means["x"]
                assert (
                    page.evaluate("getComputedStyle(document.querySelector('td')).printColorAdjust")
                    == "exact"
                )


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
