"""Loading and printing scenarios, and every numeric setting at its bounds and beyond."""

import math
import re
from contextlib import suppress
from typing import get_args

import numpy as np
import pytest

from fadeloop.errors import InputError
from fadeloop.scenario.loading import built_in_names, load_scenario, parse_overrides
from fadeloop.scenario.printing import to_toml
from fadeloop.section import Section
from fadeloop.systems.registry import link_of, modem_of

TEXT = """# Für die Autobahn
base = "ofdm-eva"
description = "Café link"

[channel]
profile = "etu"
doppler_hz = 70.5
"""
MEANT = {"description": "Café link", "channel.profile": "etu", "channel.doppler_hz": 70.5}

_SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 8}
SMALL = {
    "fbmc-eva": _SMALL,
    "ofdm-eva": _SMALL | {"receiver.synchronise": False},
    "fbmc-comb": _SMALL | {"waveform.model": "real", "channel.profile": "eva"},
    "ofdm-jakes": {"waveform.subcarriers": 4, "waveform.symbols": 16, "pilots.training_symbols": 4},
    "ofdm-fast": {"waveform.symbols": 4, "estimator.iterations": 2},
    "ofdm-prefix": {"waveform.symbols": 12},
    "ofdma-uplink": {"waveform.subcarriers": 128, "waveform.symbols": 1, "estimator.iterations": 2},
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "link.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return load


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_prints_and_loads_again_unchanged(load, name):
    scenario = load_scenario(name)
    text = to_toml(scenario)
    assert load(text) == scenario
    assert "# None" not in text  # the comment of a setting with no docstring


def test_so_does_one_with_awkward_values(load):
    overrides = {
        "description": 'a "quote", \\, \x7f, \n, \N{NO-BREAK SPACE}, 😀 and # no comment',
        "channel": {"delays_ns": [0, 1e-7], "powers_db": [0, -3], "rician_k_db": 0},
        "fixed.words.tap.rounding": "floor",
        "run.backends": "Fixed",
    }
    scenario = load_scenario("fbmc-eva", overrides)
    assert load(to_toml(scenario)) == scenario


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("channel", "Channel").replace("etu", " ETU ").replace("ofdm", "OFDM"),
        TEXT.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"),
        TEXT.replace("70.5", '"70.5"'),
        TEXT.encode().replace("ü".encode(), "ü".encode("cp1252")),
    ],
    ids=lambda content: "",
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    assert load(content) == load_scenario("ofdm-eva", MEANT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "line 3 is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\xff\xfe", "line 1 is not UTF-8"),
        ("", "no settings"),
        ("[channel\n", "line 1"),
        ("[run]\nseed = 1\nseed = 2\n", "line 3"),
        ("[run]\nseed = 1\nSeed = 2", "seed is given twice"),
        pytest.param("#" * 16_000_001, "larger than the limit", id="large"),
        ("a = " + "[" * 5000, "not a scenario"),
        ("a" + ".a" * 2000 + " = 1", "not a scenario"),
        ("run.seed = " + "9" * 5000, "not a scenario"),
        ("format = 2", "format is 2"),
        ("system = 3", "system is 3; it must be one of pilot-grid"),
        ("base = 'other.toml'", "base is 'other.toml'; it must be one of fbmc-awgn"),
        ("[chanel]\ndoppler_hz = 5", "did you mean channel.doppler_hz"),
        ("doppler_hz = 5", "did you mean channel.doppler_hz"),
        ("channel = 5", "channel is 5; it is a table"),
        ("channel.doppler_hz = 'fast'", "channel.doppler_hz is 'fast'"),
        ("channel.doppler_hz = 2024-01-02", "channel.doppler_hz is"),
        ("channel.doppler_hz = 1e5", "channel.doppler_hz is 100000.0; it must be at most half"),
        ("channel.delays_ns = [0, 9]", r"channel.powers_db is \[\]"),
        ("channel.profile = 'urban'", "channel.profile is 'urban'; it must be one of awgn"),
        ("waveform.subcarriers = 300", r"waveform.subcarriers is 300.*\(try 256\)"),
        ("waveform.symbols = 0", "waveform.symbols is 0"),
        ("waveform.overlap = 2.5", "waveform.overlap is 2.5"),
        ("run.snr_db = [10, 900]", "run.snr_db is 900"),
        ("run.estimators = []", "run.estimators is"),
        ("fixed.words.tap.bits = 26", "fixed.words.tap.bits is 26"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_is_refused_in_one_line_that_names_the_cause(load, content, message):
    with pytest.raises(InputError, match=rf"^\S*link\.toml: .*{message}.*$"):
        load(content)


@pytest.mark.parametrize(
    ("assignment", "told"),
    [
        ("run.bits=1.5", "1.5; it must be a whole number from 1 to 1000000000000"),
        ("run.errors=true", "true; it must be a whole number that is at least 1"),
        ("run.target_ber=2", "2; it must be a number that is above 0 and below 0.5"),
        ("run.snr_db=[0, 'x']", "'x'; each item must be a number from -20 to 80"),
        ("run.snr_db=[[0]]", "[0]; each item must be a number from -20 to 80"),
        (
            "run.snr_db=[]",
            "[]; it must be a list of 1 to 200 items, with each item a number from -20 to 80",
        ),
        ("run.backends=gpu", "'gpu'; each item must be one of float, fixed, rtl, pluto"),
        ("description=2024-01-02", "2024-01-02; it must be text"),
        ("estimator.kernel=''", "''; it must be text of 1 to 4096 characters"),
        ("channel.impairment=true", "true; it must be a file and a name in it, like mine.py"),
        ("receiver.correct_iq=maybe", "'maybe'; it must be true or false"),
        ("channel.responses=[1]", "1; each item must be a list, with each item a finite number"),
        ("channel.impairment={a = 1}", "{'a': 1}; it must be a file and a name in it, like mine"),
        (f"coding.packet_periods={2**70}", f"{2**70}; it must be one of 1, 2, 4, 8, 16, 32, 64"),
        ("stages.after.2nd=mine.py:notch", "not a valid name; it must be a letter and then"),
        (
            "fixed.words.projected_pilots={bits = 8}",
            "missing; it must be a whole number from 1 to 12",
        ),
        (
            "fixed.words.projected_pilots.bitz=8",
            "not a setting; did you mean fixed.words.projected_pilots.bits?",
        ),
        ("fixed.words.fft=true", "true; it is a table: set fixed.words.fft.KEY"),
    ],
)
def test_a_refusal_gives_the_setting_its_value_and_all_that_is_allowed(assignment, told):
    with pytest.raises(InputError) as refusal:
        load_scenario("fbmc-eva", parse_overrides([assignment]))
    setting, _, rest = str(refusal.value).removeprefix("fbmc-eva: ").partition(" is ")
    assert setting.startswith(assignment.partition("=")[0])
    assert rest.startswith(told)


def test_set_takes_toml_or_bare_text_and_the_last_one_wins():
    assignments = [
        "channel.doppler_hz=1",
        "channel = {doppler_hz = 2}",
        "channel.doppler_hz=3e1",
        "Channel.Profile = EPA",
        "run.snr_db=[1, 2.5]",
        "run.estimators=ls",
        "description=a=b",
        "fixed.words.tap.bits=16",
    ]
    scenario = load_scenario("ofdm-eva", parse_overrides(assignments))
    assert (scenario.channel.doppler_hz, scenario.channel.profile) == (30, "epa")
    assert (scenario.run.snr_db, scenario.run.estimators) == ((1, 2.5), ("ls",))
    assert (scenario.description, scenario.waveform.kind) == ("a=b", "ofdm")
    default = load_scenario().fixed.words.tap
    assert scenario.fixed.words.tap == default.model_copy(update={"bits": 16})


def numeric_settings(section, prefix=""):
    """Each one's path, whether it is whole, and its bounds."""
    for name, field in type(section).model_fields.items():
        kinds = {field.annotation, *get_args(field.annotation)}
        if isinstance(value := getattr(section, name), Section):
            yield from numeric_settings(value, f"{prefix}{name}.")
        elif kinds & {int, float} and not isinstance(value, tuple):
            keys = ("ge", "gt", "le", "lt")
            bounds = {k: getattr(m, k) for m in field.metadata for k in keys if hasattr(m, k)}
            yield prefix + name, int in kinds, bounds


def edges(is_whole, bounds):
    """The last values within the bounds, or extreme ones on an open side, and the first beyond."""

    def beside(value, direction):
        return value + direction if is_whole else math.nextafter(value, direction * math.inf)

    within, beyond = [], [math.nan, math.inf, True, "many"]
    for closed, exclusive, outward in (("ge", "gt", -1), ("le", "lt", 1)):
        if closed in bounds:
            within.append(bounds[closed])
            beyond.append(beside(bounds[closed], outward))
        elif exclusive in bounds:
            within.append(beside(bounds[exclusive], -outward))
            beyond.append(bounds[exclusive])
        else:
            within += [0, outward * 10**6, outward * (10**30 if is_whole else 1.7e308)]
    return within, beyond


@pytest.mark.parametrize("name", SMALL)
def test_every_number_beyond_its_bounds_is_refused_by_name(name):
    for path, is_whole, bounds in numeric_settings(load_scenario(name)):
        for value in edges(is_whole, bounds)[1]:
            with pytest.raises(InputError, match=rf"^{name}: {path} is .*$") as refusal:
                load_scenario(name, {path: value})
            assert not re.search("valid|equal to|Input|should", str(refusal.value))


def receptions(name, path, value):
    """What each receiver that accepts the setting makes of one block."""
    link = link_of(load_scenario(name, SMALL[name] | {path: value}))
    block = link.transmit(15, np.random.default_rng(1))
    for estimator in () if path.startswith("fixed.") else link.estimators("float"):
        with suppress(InputError):
            yield block, link.receive(block, estimator)
    for estimator in sorted({"rls", "hinf", "subspace-hinf"} & set(link.estimators("fixed"))):
        with suppress(InputError):
            yield block, modem_of(link, estimator)(block)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_every_number_at_its_bounds_runs_or_is_refused(name):
    tried, ran = set(), set()
    for path, is_whole, bounds in numeric_settings(load_scenario(name)):
        if path.startswith("run.") or (path.startswith("fixed.") and name != "fbmc-eva"):
            continue
        within = edges(is_whole, bounds)[0]
        for value in within[:1] if path == "waveform.symbols" else within:  # long frames are slow
            tried.add((path, value))
            with suppress(InputError):
                for block, reception in receptions(name, path, value):
                    assert reception.bits.shape == block.bits.shape, (path, value)
                    assert np.isfinite(reception.symbols).all(), (path, value)
                    ran.add((path, value))
    assert len(ran) > len(tried) / 3


@pytest.mark.parametrize(("symbols", "periods"), [(2, 2), (190, 38), (192, 39)])
def test_a_frame_is_rounded_up_to_two_or_more_whole_pilot_periods(symbols, periods):
    settings = {"waveform.symbols": symbols, "pilots.every_symbols": 5}
    assert load_scenario("fbmc-eva", settings).layout.periods == periods
