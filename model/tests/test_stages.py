"""The user's blocks in the pilot grid's link, in float and in the golden model."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest

from fadeloop import blocks
from fadeloop.blocks.ports import Port
from fadeloop.errors import InputError
from fadeloop.estimators.delay_window import DelayWindow
from fadeloop.fixed import Format
from fadeloop.scenario.loading import load_scenario
from fadeloop.scenario.printing import to_toml
from fadeloop.systems.grid.continuous import FloatStream
from fadeloop.systems.grid.places import BITS_OUT, PLACES, in_float
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.systems.stages.placement import places

WIDE = Format("wide", bits=24, integer_bits=7)
CELL = Format("cell", bits=16, integer_bits=6)
SMALL = {
    "waveform.subcarriers": 64,
    "waveform.symbols": 16,
    "channel.profile": "awgn",
    "channel.doppler_hz": 0,
}
LINKS = {
    "fbmc": ("fbmc-eva", {}, "subspace-kalman"),
    "ofdm": ("ofdm-eva", {}, "kalman"),
    "coded": ("fbmc-eva", {"coding.rate": "1/2", "coding.packet_periods": 2}, "ls"),
    "given its timing": ("ofdm-eva", {"receiver.synchronise": False}, "subspace-kalman"),
}


@dataclass(frozen=True, kw_only=True)
class Identity(blocks.Block):
    port: Port

    @property
    def inputs(self):
        return {"i": self.port}

    @property
    def outputs(self):
        return {"o": self.port}

    def __call__(self, streams, saturations):
        return {"o": streams["i"]}

    def reference(self, values):
        return values


def echo(k, x):
    """What it gives depends on the order, the scale and the phase of its beats."""
    _, earlier = k.history(x, 2)
    return x + 0.0625 * earlier.conj() + 0.015625


ECHO = {
    real: blocks.from_kernel(echo, input=WIDE, output=WIDE, real=real) for real in (False, True)
}


def built(kind, settings=()):
    name, own, estimator = LINKS[kind]
    link = link_of(load_scenario(name, SMALL | own | dict(settings)))
    return link, modem_of(link, estimator)


def ports_by_place(modem):
    found = {}
    for chain in filter(None, (modem.receiver, modem.transmitter)):
        ports = chain.inputs | {
            stage.wires[name]: port
            for stage in chain.stages
            for name, port in stage.block.outputs.items()
        }
        found |= {place: ports[wire] for place, wire in places(chain).items()}
    return found


def receptions(link, modem, snr_db=30):
    trial = link.transmit(snr_db, trial_rng(1, snr_db, 0))
    return link.receive(trial, modem.estimator), modem(trial)


def error_db(values, reference):
    return 10 * np.log10(
        np.mean(abs(values - reference) ** 2) / np.mean(abs(reference) ** 2) + 1e-30
    )


def test_the_list_of_places_is_that_of_the_chains():
    assert {place for kind in LINKS for place in ports_by_place(built(kind)[1])} == PLACES


@pytest.mark.parametrize("kind", LINKS)
def test_an_identity_after_every_stage_changes_nothing(kind):
    plain = built(kind)
    everywhere = {
        f"stages.after.{place}": Identity(port=port)
        for place, port in ports_by_place(plain[1]).items()
    }
    link, modem = built(kind, everywhere)
    assert len(modem.receiver.stages) > 2 * len(plain[1].receiver.stages)
    for ours, theirs in zip(receptions(link, modem, 8), receptions(*plain, 8), strict=True):
        np.testing.assert_array_equal(ours.bits, theirs.bits)
        np.testing.assert_allclose(ours.symbols, theirs.symbols, atol=1e-9)
        np.testing.assert_allclose(ours.channel, theirs.channel, atol=1e-9)
        assert ours.saturations == theirs.saturations


@pytest.mark.parametrize("kind", ["fbmc", "ofdm", "given its timing"])
def test_a_block_sees_the_same_values_in_float_and_in_fixed(kind):
    seen = {}

    def watching(place, port):
        class Watching(Identity):
            def __call__(self, streams, saturations):
                seen[place, "fixed"] = port.decode(streams["i"])
                return {"o": streams["i"]}

            def reference(self, values):
                seen[place, "float"] = values
                return values

        return Watching(port=port)

    ports = ports_by_place(built(kind)[1])
    watched = [name for name in ports if ports[name].is_number and not name.startswith("tx_")]
    settings = {f"stages.after.{place}": watching(place, ports[place]) for place in watched}
    link, modem = built(kind, settings | {"channel.profile": "etu"})
    window = DelayWindow(link.frame.layout)

    def same_window(index):
        """Its centre is a decision, which rounding can move by a step."""
        trial = link.transmit(30, trial_rng(1, 30, index))
        link.receive(trial, modem.estimator)
        centres = modem.trace(trial)[0]["centres"][:, 0]
        pilots = seen["pilots", "float"].reshape(len(centres), -1)
        return np.array_equal(window(pilots).centres % window.steps, centres)

    assert any(map(same_window, range(20)))
    for stage in modem.own_stages:
        if in_float(stage):
            assert error_db(seen[stage.place, "fixed"], seen[stage.place, "float"]) < -25, stage.key
        else:
            assert stage.place in ("delay_profile", "window_finder")
            assert f"at {stage.place}, and so runs without" in str(link.warnings(modem.estimator))


@pytest.mark.parametrize("kind", ["fbmc", "ofdm"])
def test_what_a_block_gives_goes_on_to_the_symbols(kind):
    plain = built(kind)
    before = receptions(*plain)
    for place, port in ports_by_place(plain[1]).items():
        if port.is_number and place not in ("delay_profile", "window_finder"):
            after = receptions(*built(kind, {f"stages.after.{place}": ECHO[port.kind == "real"]}))
            for ours, theirs in zip(after, before, strict=True):
                assert -27 < error_db(ours.symbols, theirs.symbols) < -10, place


@pytest.mark.parametrize("place", ["llr", "deinterleaver"])
def test_a_block_that_negates_the_llrs_loses_every_packet(place):
    negated = blocks.from_kernel(lambda k, x: -x, input=WIDE, output=WIDE, real=True)
    assert all(all(each.payloads) for each in receptions(*built("coded")))
    for each in receptions(*built("coded", {f"stages.after.{place}": negated})):
        assert each.payloads == (None,) * 4


@pytest.mark.parametrize("kind", ["fbmc", "ofdm", "coded"])
def test_the_simulated_transmitter_sends_what_the_golden_one_does(kind):
    def flipped(port):
        class Flipped(Identity):
            def __call__(self, streams, saturations):
                return {"o": streams["i"] ^ 1}

        return Flipped(port=port)

    plain_link, plain = built(kind)
    bits = np.random.default_rng(0).integers(0, 2, plain_link.bits_per_block, np.uint8)
    labels = plain_link.transmitter._labels(bits)
    for place, port in ports_by_place(plain).items():
        if place.startswith("tx_"):
            block = flipped(port) if place in BITS_OUT else ECHO[False]
            link, modem = built(kind, {f"stages.after.{place}": block})
            sent = link.transmitter(bits)
            golden = link.adc.complex(modem.transmitter(labels, Counter())["dac"])
            assert error_db(golden / link.receiver_gain, sent) < -45, place
            assert error_db(plain_link.transmitter(bits), sent) > -30, place


@pytest.mark.parametrize("kind", ["fbmc", "ofdm"])
def test_each_stage_can_be_replaced_by_its_own_block(kind):
    plain = built(kind)
    stages = [*plain[1].receiver.stages, *plain[1].transmitter.stages]
    link, modem = built(kind, {f"stages.replace.{name}": block for name, block, *_ in stages})
    (in_float, in_fixed), before = receptions(link, modem), receptions(*plain)
    assert error_db(in_float.symbols, before[0].symbols) < -40
    np.testing.assert_array_equal(in_float.bits, before[0].bits)
    np.testing.assert_array_equal(in_fixed.bits, before[1].bits)


def test_an_equaliser_from_a_kernel_takes_the_built_in_ones_place():
    def matched_filter(k, y, h):
        return k.signal(WIDE, (y * h.conj()).real) * 5

    narrow = Format("narrow", bits=14, integer_bits=4)
    block = blocks.from_kernel(matched_filter, input=narrow, output=WIDE)
    link, modem = built("ofdm", {"stages.replace.equaliser": block})
    names = [stage.name for stage in modem.receiver.stages][-5:]
    assert names == ["to_equaliser_y", "to_equaliser_h", "equaliser", "from_equaliser", "demapper"]
    (in_float, in_fixed), (before, _) = receptions(link, modem), receptions(*built("ofdm"))
    assert error_db(in_fixed.symbols, in_float.symbols) < -30
    assert error_db(in_float.symbols, before.symbols) > -10


def test_what_a_conversion_saturates_is_counted_under_the_blocks_name():
    def same(k, x):
        return x

    def louder(k, x):
        return 64 * x

    small = blocks.from_kernel(same, input=Format("small", 12, -3), output=WIDE)
    assert receptions(*built("fbmc", {"stages.after.adc": small}))[1].saturations["same_input"] > 0
    loud = blocks.from_kernel(louder, input=WIDE, output=WIDE)
    assert receptions(*built("fbmc", {"stages.after.adc": loud}))[1].saturations["from_louder"] > 0


def test_a_blocks_formats_are_settings_of_the_scenario():
    settings = {"stages.after.fft": ECHO[False], "fixed.words.echo_output.bits": 9}
    link, modem = built("ofdm", settings)
    formats = quantisation_of(modem).formats
    assert formats["echo_output"] == replace(WIDE, name="echo_output", bits=9)
    assert formats["echo_input"] == replace(WIDE, name="echo_input")
    assert "echo_output = { bits = 9 }" in to_toml(link.scenario)
    in_float, in_fixed = receptions(link, modem)
    assert error_db(in_fixed.symbols, in_float.symbols) > -25


class Remembering(Identity):
    """A block with a state, which it cannot hand over as a kernel's does."""

    continuous = True

    def __call__(self, streams, saturations):
        return {"o": streams["i"] // 2 + np.pad(streams["i"], ((1, 0), (0, 0)))[:-1] // 8}

    def reference(self, values):
        return values / 2 + np.pad(values, (1, 0))[:-1] / 8


@pytest.mark.parametrize("place", ["adc", "dc_blocker", "derotator", "fft", "pilots"])
@pytest.mark.parametrize("is_kernel", [True, False])
def test_a_stream_in_pieces_gives_what_it_gives_whole(place, is_kernel):
    block = ECHO[False] if is_kernel else Remembering(port=Port.complex(WIDE))
    link, modem = built("fbmc", {f"stages.after.{place}": block})
    trials = [link.transmit(30, trial_rng(1, 30, index)) for index in range(3)]
    samples = np.concatenate([each.observation.samples for each in trials])
    whole = modem.frames(modem.receiver({"samples": samples}, Counter()))
    in_float = FloatStream(link, modem.estimator).push(samples)
    for stream, expected in (
        (modem.continuous(), whole),
        (FloatStream(link, modem.estimator), in_float),
    ):
        frames = [frame for piece in np.array_split(samples, 7) for frame in stream.push(piece)]
        assert len(frames) == len(expected) == 3
        for ours, theirs in zip(frames, expected, strict=True):
            np.testing.assert_allclose(ours.reception.symbols, theirs.reception.symbols, atol=1e-9)


def _halved(k, x):
    return k.decimate(x, 2)


def _two_inputs(k, x, y):
    return x + y


class Failing(Identity):
    def __call__(self, streams, saturations):
        return streams["absent"]

    def reference(self, values):
        return {}["absent"]


@pytest.mark.parametrize("in_fixed", [False, True])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"after.dc_bloker": ECHO[False]}, "no stage is named dc_bloker; did you mean dc_blocker"),
        ({"after.llr": ECHO[True]}, r"after.llr: this receiver has no such stage; it has adc, "),
        ({"after.tx_prefix": ECHO[False]}, "this transmitter has no such stage; it has tx_mapper"),
        ({"after.fft": "notch"}, "stages.after.fft is 'notch'; it must be a file and a name"),
        ({"after.fft": 3}, "stages.after.fft is 3; it must be a file and a name"),
        ({"after.fft": "absent.py:notch"}, "absent.py: No such file"),
        ({"after.fft": np.zeros(3)}, "ndarray is no block"),
        ({"after.fft": echo}, r"name the block that `blocks.from_kernel\(echo"),
        ({"after.fft": ECHO[True]}, "the port `i` of echo is real, and the wire there is complex"),
        ({"replace.equaliser": ECHO[False]}, "has the inputs i, and this place needs 2: cells, "),
        (
            {"after.fft": blocks.from_kernel(_two_inputs, input=WIDE, output=WIDE)},
            "has the inputs x, y, and this place needs 1",
        ),
        (
            {"after.adc": blocks.from_kernel(_halved, input=WIDE, output=WIDE)},
            "a block in a link cannot change the rate",
        ),
        ({"replace.expansion": ECHO[False]}, "a block in a link cannot change the rate"),
        (
            {"replace.fft": blocks.Fft(size=32, input=CELL, output=CELL)},
            "works on 32 beats at a time, and this link on 64",
        ),
        ({"after.fft": Failing(port=Port.complex(WIDE))}, "Failing: KeyError: 'absent'"),
    ],
)
def test_a_mistake_gives_one_line(settings, message, in_fixed):
    def run():
        own = {f"stages.{key}": value for key, value in settings.items()}
        link = link_of(load_scenario("fbmc-eva", SMALL | own))
        trial = link.transmit(30, trial_rng(1, 30, 0))
        modem_of(link, "subspace-kalman") if in_fixed else link.receive(trial, "subspace-kalman")

    with pytest.raises(InputError, match=message):
        run()


def test_a_model_that_gives_more_than_its_port_holds_is_refused():
    class Loud(Identity):
        def __call__(self, streams, saturations):
            return {"o": streams["i"] * 1024}

    block = Loud(port=Port.complex(CELL))
    with pytest.raises(InputError, match="the model has 1048576 in `real` of `o`"):
        block.run([1])
    with pytest.raises(InputError, match=r"stages\.after\.extractor has -?\d+ in `real` of `o`"):
        built("ofdm", {"stages.after.extractor": block})


def test_a_format_that_the_block_lacks_is_refused():
    with pytest.raises(InputError, match="echo has no such format; it has echo_input, echo_output"):
        built("fbmc", {"stages.after.fft": ECHO[False], "fixed.words.echo_state.bits": 9})
    with pytest.raises(InputError, match=r"fixed\.words\.echo_input\.bits is 99"):
        built("fbmc", {"stages.after.fft": ECHO[False], "fixed.words.echo_input.bits": 99})
    with pytest.raises(InputError, match=r"fixed\.words\.echo_input is not a setting"):
        built("fbmc", {"fixed.words.echo_input.bits": 9})


def test_a_file_names_its_blocks_from_its_own_folder_and_none_takes_one_out(tmp_path):
    (tmp_path / "link.toml").write_text('base = "fbmc-eva"\n[stages.after]\nfft = "mine.py:one"')
    scenario = load_scenario(tmp_path / "link.toml")
    assert str(scenario.stages.own[0].own) == f"{tmp_path}/mine.py:one"
    (tmp_path / "printed.toml").write_text(to_toml(scenario))
    assert load_scenario(tmp_path / "printed.toml") == scenario
    assert load_scenario(scenario, {"stages.after.fft": "none"}).stages.own == []
