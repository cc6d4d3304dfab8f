"""`fadeloop explore` and the report, over HTTP and in a real browser."""

import json
import re
import shlex
import shutil
import threading
import time
from http.client import HTTPConnection
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from fadeloop.cli import main
from fadeloop.explore.server import Server
from fadeloop.scenario import load_scenario
from fadeloop.sim.workers import Workers

MARKUP = "<marquee>A & B</marquee><img src=x onerror=alert(1)>"
SMALL = f"""
base = "fbmc-eva"
description = "{MARKUP}"
waveform = {{ subcarriers = 32, symbols = 16 }}
estimator = {{ kernel = "kernel.py" }}
run = {{ estimators = ["ls"], snr_db = [10, 20], bits = 4000 }}
"""
FORM = {"scenario": "small.toml", "estimators": ["ls"], "backends": ["float"]}
FORM |= {"snr_db": "10,20", "bits": "4e3", "seed": "1"}
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)
at_both_widths = pytest.mark.parametrize("width", [1400, 420])


@pytest.fixture
def server():
    Path("small.toml").write_text(SMALL)
    Path("kernel.py").write_text("open('kernel ran', 'w').close()")
    scenarios = {name: load_scenario(name) for name in ("small.toml", "ofdm-jakes")}
    with Workers(1) as workers, Server(0, scenarios, workers) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
    assert not Path("kernel ran").exists()


def send(server, path, form=None, **headers):
    connection = HTTPConnection("127.0.0.1", server.server_port)
    headers = {"Content-Type": "application/json"} | headers
    connection.request("GET" if form is None else "POST", path, form and json.dumps(form), headers)
    with connection.getresponse() as answer:
        return answer.status, json.load(answer)


def watch(server, until):
    for _ in range(3000):
        if until(view := send(server, "/runs")[1]):
            return view
        time.sleep(0.05)
    pytest.fail("it never happened")


def has_ended(view):
    return view["runs"][-1]["state"] not in ("compiling", "running")


def test_the_command_and_the_python_that_it_prints_give_its_counts(server, ask):
    settings = {"estimator.order": "1", "channel.profile": "etu", "fixed.words.fft.bits": "8"}
    choice = {"estimators": ["dual-kalman"], "backends": ["float", "fixed"], "seed": "7"}
    send(server, "/runs", FORM | choice | {"settings": settings, "snr_db": "-2.5:20:20"})
    last = watch(server, has_ended)["last"]
    assert len(last["points"]) == 4
    record = ask(*shlex.split(last["command"])[1:], "--jobs", 1)
    assert record["points"] == last["points"]
    assert record["settings"]["fixed"]["words"]["fft"]["bits"] == 8
    exec(last["python"].replace("seed=", "jobs=1, seed="), names := {})
    assert names["results"].rows() == last["points"]
    envelope, coefficients = last["traces"]
    assert len(envelope["series"]) == 2
    assert [series["label"] for series in coefficients["series"]] == ["dual-kalman, a1"]


def test_points_come_as_blocks_finish_and_outlast_a_stop(server):
    send(server, "/runs", FORM | {"bits": "1e11"})
    first = watch(server, lambda view: view["last"]["points"])["last"]["points"][0]
    watch(server, lambda view: view["last"]["points"][0]["bits"] > first["bits"])
    assert "under way" in send(server, "/runs", FORM)[1]["message"]
    send(server, "/stop", {})
    assert watch(server, has_ended)["runs"][0]["state"] == "stopped"
    send(server, "/runs", FORM)
    labels = [series["label"] for series in watch(server, has_ended)["curves"][1]["series"]]
    assert labels == ["ls, float, run 1", "ls, float, run 2"]
    assert send(server, "/runs?hidden=2")[1]["last"]["number"] == 1


def test_a_foreign_host_or_origin_is_refused(server):
    """The names are only text in a header: every request goes to this test's own server."""
    port = server.server_port
    for headers in (
        {"Host": f"other.example:{port}"},
        {"Host": f"127.0.0.1.other.example:{port}"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
    ):
        for path, form in ("/", None), ("/runs", None), ("/runs", FORM), ("/stop", {}):
            assert send(server, path, form, **headers)[0] == 403
    assert send(server, "/runs", FORM, **{"Content-Type": "text/plain"})[0] == 400
    assert send(server, "/small.toml")[0] == 404
    assert send(server, "/runs", Origin=server.url)[1]["runs"] == []


@pytest.mark.parametrize(
    ("change", "field", "named"),
    [
        ({"scenario": "./small.toml"}, None, "one of those listed"),
        ({"settings": {"estimator.kernel": "kernel.py"}}, "estimator.kernel", "cannot be set"),
        ({"settings": {"channel.file": "small.toml"}}, "channel.file", "cannot be set"),
        ({"settings": {"channel.profile": "{file='a'}"}}, "channel.profile", "it must be"),
        ({"estimators": ["custom"]}, "estimators", "tick one or more"),
        ({"estimators": []}, "estimators", "tick one or more"),
        ({"estimators": ["wiener"], "backends": ["fixed"]}, "estimators", "does not suit"),
        ({"backends": ["pluto"]}, "backends", "tick one or more"),
        ({"snr_db": "ten"}, "snr_db", "start:step:stop"),
        ({"snr_db": "nan"}, "snr_db", "is nan"),
        ({"bits": ""}, "bits", "run.bits is ''"),
        ({"seed": "-1"}, "seed", "run.seed is -1"),
        ({"settings": {"estimator.order": "0"}}, "estimator.order", "order is 0"),
        ({"settings": {"fixed.words.fft.bits": "99"}}, "fixed.words.fft.bits", "is 99"),
    ],
)
def test_a_bad_value_names_its_field_and_starts_nothing(server, change, field, named):
    _, answer = send(server, "/runs", FORM | change)
    assert named in answer["message"]
    assert answer["field"] == field
    assert send(server, "/runs")[1]["runs"] == []


def test_a_port_in_use_is_one_line(server, capsys):
    assert main(["explore", "--port", str(server.server_port), "--jobs", "1"]) == 2
    assert "take another" in capsys.readouterr().err


@pytest.fixture(scope="module")
def browser(need):
    need("chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def visit(browser, width):
    """`visit(url)` is the page, which must log no error and ask for nothing from elsewhere."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", faults.append)
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))

    def visit(url):
        page.on("request", lambda each: each.url.startswith(url) or faults.append(each.url))
        page.goto(url)
        return page

    yield visit
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    cut_off = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).length"
    assert page.eval_on_selector_all(".scroll, pre", cut_off) == 0
    assert not page.locator("marquee, img").count()
    page.close()
    assert not faults


@pytest.mark.slow
@at_both_widths
def test_a_user_picks_runs_compares_errs_and_stops(server, visit, ask):
    page = visit(server.url)
    legend, runs = page.locator("#curves .legend").first, page.locator("#runs li")

    def run(state):
        number = runs.count()
        page.click("#run")
        expect(runs.nth(number)).to_contain_text(state)

    expect(page.locator("#description")).to_have_text(MARKUP)
    page.check("[value=dual-hinf]")
    run("done")
    expect(page.locator("#caption")).to_contain_text(MARKUP)
    expect(page.locator("#traces .canvas")).to_have_count(2)
    expect(page.locator("#tiles .canvas")).to_have_count(2)

    page.select_option("[name='channel.profile']", "epa")
    run("done")
    expect(legend).to_contain_text(re.compile("dual-hinf, float, run 1.*dual-hinf, float, run 2"))
    points = ask(*shlex.split(page.inner_text("#command"))[1:], "--jobs", 1)["points"]
    for point in points:
        assert f"{point['ber']:.3e}" in page.inner_text("#findings")
    page.screenshot(path="compared.png", full_page=True)
    runs.first.get_by_role("checkbox").uncheck()
    expect(legend).not_to_contain_text("run 1")

    page.fill("[name='estimator.order']", "two")
    page.click("#run")
    expect(page.locator("label:has([name='estimator.order'])")).to_contain_text("order is 'two'")
    page.screenshot(path="refused.png")
    page.fill("[name='estimator.order']", "2")
    page.fill("[name='estimator.gamma']", "0.01")  # which only the run can find to be too small
    run("failed")
    expect(page.locator("label:has([name='estimator.gamma'])")).to_contain_text("raise gamma")

    page.select_option("#scenario", "ofdm-jakes")
    page.fill("[name=bits]", "1e11")
    run("running")
    expect(legend).to_contain_text("lms, float, run 4")
    page.click("#stop")
    expect(runs.last).to_contain_text("stopped")
    expect(page.locator("#run")).to_be_enabled()


@pytest.mark.slow
@at_both_widths
def test_a_report_toggles_shows_values_and_zooms_with_no_network(server, visit, ask):
    options = "--backend float,fixed --snr 0,10,20 --vary channel.profile=epa,etu --jobs 1"
    record = ask("run", "small.toml", *options.split())
    page = visit(Path(record["report"]).absolute().as_uri())
    expect(page.locator(".canvas")).to_have_count(7)
    expect(page.get_by_text(MARKUP).first).to_be_visible()
    chart = page.locator(".chart").first
    chart.scroll_into_view_if_needed()

    def ask_chart(expression):
        return chart.evaluate(f"({{chart: {{plot, view}}}}) => {expression}")

    def pixel(snr_db, ber):
        box = chart.locator(".canvas").bounding_box()
        x, y = ask_chart(
            f"[view.frame.x_scale.compute({snr_db}), view.frame.y_scale.compute({ber})]"
        )
        return box["x"] + x, box["y"] + y

    middle = record["points"][2]
    page.mouse.move(*pixel(10, middle["ber"]), steps=3)
    tooltip = page.get_by_text(f"at 10: {middle['ber']:.4g} (").first
    expect(tooltip).to_be_visible()
    page.screenshot(path="hovered.png")

    page.mouse.move(*pixel(5, middle["ber"] * 2), steps=10)
    expect(tooltip).to_be_hidden()
    page.mouse.down()
    page.mouse.move(*pixel(15, middle["ber"] / 2), steps=3)
    page.mouse.up()
    assert ask_chart("[plot.x_range.start, plot.x_range.end]") == pytest.approx([5, 15], abs=0.3)

    shown = (
        "[...new Set(plot.renderers.filter(r => r.visible).map(r => r.data_source.data.label[0]))]"
    )
    before = set(ask_chart(shown))
    chart.get_by_label("ls, float, channel.profile=etu").uncheck()
    assert before - set(ask_chart(shown)) == {"ls, float, channel.profile=etu"}
