"""`fadeloop explore` over HTTP, and the runs that it keeps."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from fadeloop import sim
from fadeloop.cli import main
from fadeloop.explore.wording import in_page_words

from .exploring import FOLDER, FORM, SMALL, Explorer

STORED = Path(__file__).with_name("stored") / "format-1-explore"


@pytest.fixture
def explorer():
    yield (explorer := Explorer())
    explorer.close()


def names(chart):
    return [series["name"] for series in chart["series"]]


def test_the_command_the_python_and_the_stored_run_give_the_same_counts(explorer, ask):
    settings = {"estimator.order": "1", "channel.profile": "etu", "fixed.words.fft.bits": "8"}
    choice = {"estimators": ["dual-kalman"], "backends": ["float", "fixed"], "seed": "7"}
    details = explorer.run(**choice, settings=settings, snr_db="-2.5:20:20")["details"]
    points = sim.load(FOLDER / "run-0001").rows()
    assert len(points) == 4
    Path("small.toml").write_text(SMALL.replace("symbols = 16", "symbols = 24"))
    record = ask(*shlex.split(details["command"])[1:], "--jobs", 1)
    assert record["points"] == points
    assert record["settings"]["fixed"]["words"]["fft"]["bits"] == 8
    exec(details["python"].replace(")", ", jobs=1)"), variables := {})
    assert variables["results"].rows() == points
    envelope, coefficients = details["traces"]
    assert len(envelope["series"]) == 2
    assert names(coefficients) == ["dual-kalman, a1"]


def test_the_command_for_a_built_in_scenario_names_it_and_what_was_changed(explorer, ask):
    form = {"scenario": "ofdm-jakes", "estimators": ["kalman"], "snr_db": "20", "seed": "7"}
    details = explorer.run(**form, settings={"estimator.order": "1"})["details"]
    assert details["command"].startswith("fadeloop run ofdm-jakes --estimator kalman ")
    points = sim.load(FOLDER / "run-0001").rows()
    assert ask(*shlex.split(details["command"])[1:], "--jobs", 1)["points"] == points
    exec(details["python"].replace("seed=", "jobs=1, seed="), variables := {})
    assert variables["results"].rows() == points


def test_an_infeasible_estimator_fails_only_a_run_that_has_no_other(explorer):
    settings = {"estimator.gamma": "0.01"}
    explorer.run(estimators=["ls", "dual-hinf"], settings=settings)
    view = explorer.run(estimators=["dual-hinf"], settings=settings)
    both, alone = view["runs"]
    assert (both["state"], alone["state"]) == ("done", "failed")
    assert both["reason"].startswith("dual-hinf in float has no result at 10, 20 dB")
    assert both["field"] == alone["field"] == "estimator.gamma"
    assert names(view["curves"][0])[0].startswith("ls, float, run 1")


def test_the_list_tells_runs_apart_by_what_was_edited_in_their_file(explorer):
    explorer.run(settings={"estimator.order": "1"})
    Path("small.toml").write_text(SMALL.replace("symbols = 16", "symbols = 24"))
    assert [run["name"] for run in explorer.run()["runs"]] == [
        "small.toml, AR order 1, waveform.symbols 16",
        "small.toml, waveform.symbols 24",
    ]


def test_a_word_length_that_no_back_end_uses_is_warned_of(explorer):
    warning = "Warning: bits of fft has no effect in float. Add the back end fixed."
    short = {"settings": {"fixed.words.fft.bits": "8"}}
    for form, is_warned in ({}, False), (short, True), (short | {"backends": ["fixed"]}, False):
        verdicts = explorer.run(**form)["details"]["verdicts"]
        assert any(text == warning for _, text in verdicts) == is_warned
    assert sim.load(FOLDER / "run-0001").rows() == sim.load(FOLDER / "run-0002").rows()


def test_points_come_as_blocks_finish_and_outlast_a_stop(explorer):
    explorer.start(bits="1e11")
    first = explorer.watch(lambda view: view["curves"])["curves"]
    explorer.watch(lambda view: view["curves"] != first)
    assert "under way" in explorer.start()["message"]
    assert "under way" in explorer.send("/delete", {"number": 1})[1]["message"]
    explorer.send("/stop", {})
    assert (view := explorer.watch())["runs"][0]["state"] == "stopped"
    assert view["details"]["lead"]["opening"].startswith("Unfinished: run 1 was stopped at 10 dB.")
    assert names(explorer.run()["curves"][1]) == [
        "ls, float, run 1: 100,000,000,000 bits a point (stopped)",
        "ls, float, run 2: 4,000 bits a point",
    ]
    explorer.send("/hide", {"number": 2})
    assert explorer.watch()["details"]["number"] == 1


def test_a_figure_tells_only_of_the_stopped_runs_that_it_draws(explorer):
    explorer.run()
    explorer.start(estimators=["perfect"], bits="1e11")  # which has no estimation error
    explorer.watch(lambda view: view["runs"][1]["part"])
    explorer.send("/stop", {})
    ber, nmse = explorer.watch()["curves"]
    assert (ber["notice"], nmse["notice"]) == ("✕ run 2 was stopped at 10 dB", "")


def test_a_restart_shows_the_same_and_never_gives_a_number_again(explorer):
    explorer.run(estimators=["perfect", "dual-kalman"])
    explorer.run()
    explorer.send("/delete", {"number": 2})
    before = explorer.watch()
    explorer.restart()
    assert explorer.watch() | {"revision": None} == before | {"revision": None}
    assert explorer.start() == {"number": 3}


def test_more_runs_than_there_are_dashes_each_keep_a_pen_of_their_own(explorer):
    explorer.run()
    record = json.loads((FOLDER / "run-0001/run.json").read_text())
    for number in range(2, 20):
        copy = Path(shutil.copytree(FOLDER / "run-0001", FOLDER / f"run-{number:04}"))
        (copy / "run.json").write_text(json.dumps(record | {"variant": number - 1}))
    explorer.restart()

    def pens(view):
        return [json.dumps(series["pen"]) for series in view["curves"][1]["series"]]

    before = pens(explorer.run())
    assert len(set(before)) == 20
    explorer.send("/hide", {"number": 1})
    explorer.send("/delete", {"number": 2})
    assert pens(explorer.watch()) == before[2:]


def test_a_released_folder_opens_whole(explorer):
    shutil.copytree(STORED, FOLDER)
    explorer.restart()
    view = explorer.watch()
    assert [(run["state"], run["is_shown"]) for run in view["runs"]] == [
        ("done", True),
        ("failed", False),
    ]
    assert "raise gamma" in view["runs"][1]["reason"]
    assert view["warnings"] == []
    points = json.loads((STORED / "run-0001/results.json").read_text())["points"]
    measured, theory = view["curves"][0]["series"]
    assert measured["name"] == "dual-kalman, float, run 1: small.toml, AR order 1"
    assert measured["y"] == pytest.approx([point["ber"] for point in points], rel=1e-4)
    assert len(theory["x"]) == 21
    assert [len(view["details"][key]) for key in ("traces", "tiles")] == [2, 1]
    assert explorer.send("/form")[1]["edits"] == {"small.toml": {"estimator.order": "1"}}
    assert explorer.start() == {"number": 4}


def edit(path, change):
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


@pytest.mark.parametrize(
    ("file", "damage", "told"),
    [
        ("run.json", Path.unlink, "No such file"),
        ("run.json", lambda path: path.write_text(path.read_text()[:40]), "truncated, or not"),
        ("run.json", lambda path: edit(path, lambda x: x.update(format=2)), "format is 2"),
        ("run.json", lambda path: edit(path, lambda x: x.update(variant=-1)), "be at least 0"),
        ("run.json", lambda path: edit(path, lambda x: x.pop("state")), "state is missing"),
        ("run.json", lambda path: edit(path, lambda x: x.update(state=1)), "be 'compiling', "),
        ("results.json", Path.unlink, "No such file"),
        ("results.json", lambda path: path.write_bytes(bytes(900)), "binary"),
        (
            "results.json",
            lambda path: edit(path, lambda x: x["points"][0].update(ber="")),
            "points[0].ber is ''; it must be a number",
        ),
        ("results.json", lambda path: edit(path, lambda x: x.update(notes=[1])), "is damaged"),
        ("tracking.csv", lambda path: path.write_text("series,x,y\nls,1"), "move it away"),
    ],
)
def test_a_damaged_run_names_its_file_and_spoils_no_other(explorer, file, damage, told):
    shutil.copytree(STORED, FOLDER)
    shutil.copytree(STORED / "run-0001", FOLDER / "run-0003")
    damage(FOLDER / "run-0003" / file)
    explorer.restart()
    first, _, damaged = (view := explorer.watch())["runs"]
    assert (first["state"], damaged["state"]) == ("done", "unreadable")
    assert f"run-0003/{file}" in damaged["reason"]
    assert told in damaged["reason"]
    assert view["curves"]
    explorer.send("/delete", {"number": 3})
    assert not (FOLDER / "run-0003").exists()


def test_a_killed_servers_run_keeps_its_points_and_a_damaged_form_is_set_aside(explorer):
    shutil.copytree(STORED, FOLDER)
    edit(FOLDER / "run-0001/run.json", lambda record: record.update(state="running", part=0.7))
    (FOLDER / "page.json").write_text("{")
    explorer.restart()
    view = explorer.watch()
    assert view["runs"][0]["state"] == "interrupted"
    assert "run 1 was interrupted at 20 dB" in view["curves"][0]["notice"]
    assert "page.json is damaged" in view["warnings"][0]
    assert [path.read_text() for path in FOLDER.glob("earlier/*/page.json")] == ["{"]


def test_no_python_file_is_run_because_a_stored_run_names_it(explorer):
    def name_code(record):
        code = f"{Path('kernel.py').absolute()}:anything"
        settings = record["settings"]
        settings["estimator"] |= {"kernel": "kernel.py", "function": code}
        settings["channel"]["function"] = code
        settings["stages"] = {"replace": {"equaliser": code}}
        settings["run"]["estimators"] = ["custom", "own"]

    shutil.copytree(STORED, FOLDER)
    edit(FOLDER / "run-0001/results.json", name_code)
    explorer.restart()
    assert explorer.watch()["details"]["tables"]
    assert not Path("kernel ran").exists()
    sim.load(FOLDER / "run-0001").save("report")
    assert not Path("kernel ran").exists()


def test_a_folder_that_cannot_be_written_is_named_and_the_run_is_still_shown(explorer):
    Path("out").touch()
    view = explorer.run()
    assert view["runs"][0]["state"] == "done"
    assert view["curves"]
    assert "Run 1 could not be kept on disk. out/explore/run-0001: Not a dir" in view["warnings"][1]


def test_a_form_that_is_older_than_the_file_starts_nothing(explorer):
    old = explorer.send("/offer?scenario=small.toml")[1]["edition"]
    path = Path("small.toml")
    path.write_text(path.read_text().replace("order = 2", "order = 1 "))
    assert "was edited" in explorer.start(edition=old)["message"]
    assert explorer.watch()["runs"] == []


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Use --bits 2000 or more.", "Use 2000 or more bits a point."),
        ("channel.doppler_hz and channel.doppler.", "Doppler (Hz) and Doppler (f_d T)."),
        (
            "a/run.bits.toml: hardware.estimator is 1.5",
            "a/run.bits.toml: hardware.estimator is 1.5",
        ),
    ],
)
def test_messages_take_the_labels_of_the_page(message, expected):
    assert in_page_words(message) == expected


def test_a_foreign_host_or_origin_is_refused(explorer):
    """The names are only text in a header: every request goes to this test's own server."""
    port = explorer.port
    for headers in (
        {"Host": f"other.example:{port}"},
        {"Host": f"127.0.0.1.other.example:{port}"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
    ):
        for path, form in ("/", None), ("/runs", None), ("/runs", FORM), ("/delete", {}):
            assert explorer.send(path, form, **headers)[0] == 403
    assert explorer.send("/runs", FORM, **{"Content-Type": "text/plain"})[0] == 400
    assert explorer.send("/small.toml")[0] == 404
    assert explorer.send("/runs", Origin=explorer.url)[1]["runs"] == []


@pytest.mark.parametrize(
    ("change", "field", "named"),
    [
        ({"scenario": "./small.toml"}, None, "one of those listed"),
        ({"settings": {"estimator.kernel": "kernel.py"}}, "estimator.kernel", "cannot be set"),
        ({"settings": {"channel.file": "small.toml"}}, "channel.file", "cannot be set"),
        ({"settings": {"channel.profile": "{file='a'}"}}, "channel.profile", "it must be"),
        ({"estimators": ["custom"]}, "estimators", "Estimators: tick one or more"),
        ({"estimators": []}, "estimators", "Estimators: tick one or more"),
        ({"estimators": ["wiener"], "backends": ["fixed"]}, "estimators", "does not suit"),
        ({"backends": ["pluto"]}, "backends", "Back ends: tick one or more"),
        ({"snr_db": "ten"}, "snr_db", "SNR (dB) is 'ten'"),
        ({"snr_db": "nan"}, "snr_db", "SNR (dB) is nan"),
        ({"bits": ""}, "bits", "bits a point is ''"),
        ({"seed": "-1"}, "seed", "seed is -1; it must be a whole number that is at least 0"),
        ({"seed": "1" * 5000}, None, "seed has 5000 characters; it must have at most 4096"),
        ({"settings": {"estimator.order": "0"}}, "estimator.order", "AR order is 0"),
        ({"settings": {"fixed.words.fft.bits": "99"}}, "fixed.words.fft.bits", "bits of fft is 99"),
    ],
)
def test_a_bad_value_names_its_field_and_starts_nothing(explorer, change, field, named):
    answer = explorer.start(**change)
    assert named in answer["message"]
    assert answer.get("field") == field
    assert explorer.watch()["runs"] == []


def test_a_port_in_use_is_one_line(explorer, capsys):
    assert main(["explore", "--port", str(explorer.port), "--jobs", "1"]) == 2
    assert "take another" in capsys.readouterr().err
