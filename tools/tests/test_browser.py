"""The page of `fadeloop explore` and the reports, in a real browser."""

import csv
import io
import multiprocessing
import os
import re
import shutil
import signal
from pathlib import Path

import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from fadeloop import sim
from fadeloop.report.pages import render
from fadeloop.sim.summary import Table

from .exploring import FOLDER, MARKUP, Explorer

pytestmark = pytest.mark.slow
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)
DESKTOP, PHONE = 1400, 390
ORDER = "[name='estimator.order']"


@pytest.fixture(scope="module")
def browser(need):
    need("chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def explorer():
    yield (explorer := Explorer())
    explorer.close()


@pytest.fixture
def visit(browser):
    """`visit(url)` is the page. It must log no error, ask for nothing from elsewhere, and fit."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("dialog", lambda dialog: dialog.accept())

    def visit(url, width=DESKTOP):
        page.on("request", lambda each: each.url.startswith(url) or faults.append(each.url))
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(url)
        return page

    yield visit
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    cut_off = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).length"
    assert page.eval_on_selector_all(".scroll, pre", cut_off) == 0
    assert not page.locator("marquee, img").count()
    page.close()
    assert not [each for each in faults if "net::ERR_" not in each]  # of a server that is away


def run(page, number, state="done"):
    page.click("#run")
    expect(page.locator(f"#run-{number} .state")).to_have_text(state)


class Chart:
    """The first on a page, as Bokeh has it."""

    def __init__(self, page):
        self.page, self.holder = page, page.locator(".chart").first
        self.legend, self.readout = self.holder.locator(".legend"), self.holder.locator(".readout")

    def ask(self, expression):
        self.page.wait_for_function("() => document.querySelector('.chart')?.chart?.view?.is_idle")
        return self.holder.evaluate(f"({{chart: {{plot, view, figure, sources}}}}) => {expression}")

    def looks(self):
        """For each series, how the first of its glyphs is drawn."""
        return self.ask(
            """Object.fromEntries(figure.series.map(({name}, i) => {
                const {glyph} = plot.renderers.find((each) => each.data_source === sources[i]);
                const {line_color, line_dash, marker, size, angle} = glyph;
                return [name, JSON.stringify([line_color, line_dash, marker, size, angle])];
            }))"""
        )

    def pixel(self, x, y):
        self.holder.scroll_into_view_if_needed()
        x, y = self.ask(f"[view.frame.x_scale.compute({x}), view.frame.y_scale.compute({y})]")
        box = self.holder.locator(".canvas").bounding_box()
        return box["x"] + x, box["y"] + y

    def picture(self):
        png = self.holder.locator(".canvas").screenshot(style=".ring { visibility: hidden }")
        return imread(io.BytesIO(png))[40:-12]  # without the tools, and the readout's shadow

    def zoom(self, corner, opposite):
        self.page.mouse.move(*self.pixel(*corner))
        self.page.mouse.down()
        self.page.mouse.move(*self.pixel(*opposite), steps=3)
        self.page.mouse.up()

    def save(self, kind):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=kind).first.click()
        assert download.value.suggested_filename == f"ber.{kind.lower()}"
        return Path(download.value.path()).read_bytes()


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_a_report_leads_with_the_loss_and_draws_no_two_curves_alike(visit, ask, width):
    options = "--estimator lms,kalman --backend float,fixed --vary fixed.words.tap.bits=6,8"
    small = "--set waveform.subcarriers=16 --snr 10,20,30 --bits 1"
    record = ask("run", "ofdm-jakes", *options.split(), *small.split(), "--jobs", 1)
    page = visit(Path(record["report"]).absolute().as_uri(), width)
    expect(page.locator("body > :is(p, div, h2)").first).to_contain_text("The SNR needed for a BER")
    chart = Chart(page)
    assert len(set(chart.looks().values())) == 7
    swatches = chart.legend.locator("canvas").evaluate_all("all => all.map(x => x.toDataURL())")
    assert len(set(swatches)) == 7

    name, shown = "kalman, float", "plot.renderers.filter((each) => each.visible).length"
    ber = chart.ask(f"figure.series.find((each) => each.name === '{name}').y[1]")
    page.mouse.move(*chart.pixel(20, ber), steps=3)
    expect(chart.readout).to_contain_text(f"{name} at SNR = 20 dB: BER = {ber:.4g} (")
    before = chart.ask(shown)
    chart.legend.get_by_label(name).uncheck()
    assert chart.ask(shown) < before
    page.mouse.move(*chart.pixel(20, ber), steps=3)
    expect(chart.readout.filter(has_text=name, visible=True)).to_have_count(0)

    ticks = chart.ask("plot.left[0].ticker.get_ticks(0.0015, 0.06).major")
    assert ticks == [0.002, 0.005, 0.01, 0.02, 0.05]


def test_a_folded_table_keeps_the_superscripts_of_its_headings(visit):
    table = Table([*["a long heading"] * 7, "magnitudes"], [[["1.0e-03 to 2.0e-03"] * 8]], "")
    html = render("kernel.html", title="", verdicts=[], figures=[], tables=[table])
    Path("page.html").write_text(html.replace("<th>magnitudes", "<th>magnitudes, 2<sup>-14</sup>"))
    page = visit(Path("page.html").absolute().as_uri(), PHONE)
    expect(page.locator("td:last-child sup")).to_be_visible()
    expect(page.locator("td:last-child sup")).to_have_text("-14")
    page.set_viewport_size({"width": DESKTOP + 400, "height": 900})
    page.add_style_tag(content="body { max-width: none }")
    page.evaluate("foldTables()")
    expect(page.locator("td:last-child sup")).to_be_hidden()


def test_runs_keep_their_looks_and_are_hovered_saved_and_stopped(explorer, visit):
    page = visit(explorer.url)
    chart = Chart(page)
    expect(page.locator("#description")).to_have_text(MARKUP)
    page.check("[value=kalman]")
    run(page, 1)
    expect(page.locator("#caption")).to_contain_text(MARKUP)
    expect(page.locator("#tiles .canvas")).to_have_count(2)
    first = list(chart.looks().values())[:2]

    page.fill(ORDER, "1")
    run(page, 2)
    expect(chart.legend.locator("b")).to_have_text(["run 1: AR order 2", "run 2: AR order 1"])
    both = list(chart.looks().values())
    assert both[:2] == first
    assert len(set(both)) == 5
    page.uncheck("#run-1 input")
    expect(chart.legend.locator("b")).to_have_text(["run 2: small.toml, AR order 1"])
    assert list(chart.looks().values()) == both[2:]
    page.check("#run-1 input")
    expect(chart.legend.locator("b")).to_have_count(2)

    # The two runs of ls coincide, so both are read out. Each other point is read out as itself.
    still = chart.picture()
    for number in (1, 2):
        for point in sim.load(FOLDER / f"run-000{number}").points:
            assert f"{point.ber:.3e}" in page.inner_text("#tables") or number == 1
            page.mouse.move(*chart.pixel(point.snr_db, point.ber))
            name = f"{point.estimator}, float, run {number}: AR order {3 - number}"
            lines = chart.readout.locator("div")
            expect(lines.filter(has_text=name)).to_contain_text(
                f"at SNR = {point.snr_db:g} dB: BER = {point.ber:.4g}"
            )
            expect(lines.first).to_contain_text(f"{point.ber:.4g}")
    assert (chart.picture() == still).all()

    chart.legend.get_by_label("ls, float").first.uncheck()
    low, high = chart.ask("[plot.y_range.start, plot.y_range.end]")
    chart.zoom((15, high / 1.02), (20.3, low * 1.02))
    assert chart.ask("plot.x_range.start") == pytest.approx(15, abs=0.3)
    rows = list(csv.DictReader(io.StringIO(chart.save("CSV").decode())))
    assert [(row["series"], float(row["y"])) for row in rows if row["low"]] == [
        (f"{point.estimator}, float, run {number}: AR order {3 - number}", point.ber)
        for number in (1, 2)
        for point in sim.load(FOLDER / f"run-000{number}").points
        if point.snr_db == 20 and (number, point.estimator) != (1, "ls")
    ]
    assert {(row["x_label"], row["y_label"]) for row in rows} == {("SNR, dB", "BER")}
    svg = chart.save("SVG").decode()
    assert "ls, float, run 2" in svg
    assert "ls, float, run 1" not in svg
    assert "<!-- 16 -->" in svg  # a tick of the part that was zoomed to
    assert "<!-- 12 -->" not in svg
    assert imread(io.BytesIO(chart.save("PNG"))).std() > 0

    chart.holder.get_by_title("Reset").click()
    page.wait_for_function("() => document.querySelector('.chart').chart.plot.x_range.start < 10")

    page.fill("[name=bits]", "1e11")
    run(page, 3, "running")
    expect(chart.legend).to_contain_text("run 3")
    page.click("#stop")
    expect(chart.legend).to_contain_text("bits a point (stopped)")
    notices = "plot.center.filter((each) => each.type === 'Label').map((each) => each.text)"
    assert chart.ask(notices) == ["✕ run 3 was stopped at 10 dB"]
    assert chart.ask("sources.filter((each) => each.data.cut.some(Number.isFinite)).length") == 2
    assert "run 3 was stopped" in chart.save("SVG").decode()


def test_runs_reasons_and_the_form_outlast_a_reload_and_a_restart(explorer, visit):
    page = visit(explorer.url, PHONE)
    run(page, 1)
    page.fill(ORDER, "two")
    page.click("#run")
    expect(page.locator(f"label:has({ORDER}) .error")).to_have_text(
        re.compile("^AR order is 'two'")
    )
    page.fill(ORDER, "1")
    page.check("[value=dual-hinf]")
    page.fill("[name='estimator.gamma']", "0.01")  # which only the run can find to be too small
    run(page, 2)
    expect(Chart(page).legend).to_contain_text("run 2")
    expect(page.locator("label:has([name='estimator.gamma'])")).to_contain_text("raise gamma")
    before = Chart(page).looks()

    explorer.close()
    expect(page.locator("#banner")).to_contain_text("No answer")
    explorer.open()
    expect(page.locator("#banner")).to_be_hidden()
    page.reload()
    expect(page.locator("#run-2 .reason")).to_contain_text("raise gamma")
    expect(page.locator(ORDER)).to_have_value("1")
    expect(page.locator("[value=dual-hinf]")).to_be_checked()
    assert Chart(page).looks() == before

    page.get_by_label("Delete run 2").click()
    expect(page.locator("#runs li")).to_have_count(1)
    assert not (FOLDER / "run-0002").exists()
    page.click("#restore")
    expect(page.locator(ORDER)).to_have_value("2")
    run(page, 3)


def test_the_page_follows_its_file_and_outlasts_a_failed_poll_and_a_dead_worker(explorer, visit):
    page, path = visit(explorer.url), Path("small.toml")
    page.fill("[name=seed]", "5")
    text = path.read_text()
    path.write_text("waveform = ")
    expect(page.locator("#fault")).to_contain_text("small.toml: not a scenario in TOML")
    expect(page.locator("#run")).to_be_disabled()
    path.write_text(text.replace("order = 2", "order = 1"))
    expect(page.locator(ORDER)).to_have_value("1")
    expect(page.locator("[name=seed]")).to_have_value("5")

    others = set(multiprocessing.active_children())
    explorer.restart(jobs=2)
    page.fill("[name=bits]", "1e11")
    run(page, 1, "running")
    page.route("**/runs?*", lambda route: route.abort(), times=1)
    expect(page.locator("#curves .legend").first).to_contain_text("run 1")
    os.kill((set(multiprocessing.active_children()) - others).pop().pid, signal.SIGKILL)
    expect(page.locator("#run-1 .reason")).to_contain_text("a worker died")
    page.fill("[name=bits]", "1")
    run(page, 2)
    ran = sim.load(FOLDER / "run-0002").scenario
    assert (ran.estimator.order, ran.run.seed) == (1, 5)
