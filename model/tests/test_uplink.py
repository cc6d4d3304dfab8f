"""Poveda's uplink: the detector, the offset filter, the coarse start, and the link."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InfeasibleGammaError, InputError
from fadeloop.estimators.coarse import coarse_offsets
from fadeloop.estimators.interleaved import Mixing, detect, detection_order
from fadeloop.estimators.offsets import OffsetFilter
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

TAPS, OFFSETS = "the true channel", "the true offsets"
SMALL = {"waveform.subcarriers": 64, "waveform.prefix": 8, "channel.taps": 8}


def link_with(overrides=None):
    return link_of(load_scenario("ofdma-uplink", overrides))


def error_rates(overrides, estimators, blocks, snr_db=20):
    link = link_with(overrides)
    sent = [link.transmit(snr_db, trial_rng(1, snr_db, index)) for index in range(blocks)]
    return [
        np.mean([link.receive(block, name).bits != block.bits for block in sent])
        for name in estimators
    ]


def transmission_matrix(taps, offsets, size):
    """G of (6) to (9), with a column for each subcarrier."""
    n, k = np.ogrid[:size, :size]
    owner = k[0] % len(offsets)
    response = np.fft.fft(taps, size)[owner, k[0]]
    return response * np.exp(2j * np.pi * n * (k + offsets[owner]) / size) / np.sqrt(size)


@pytest.mark.parametrize("users", [1, 4])
def test_the_received_symbol_is_the_papers_matrix_times_the_data(rng, users):
    link = link_with(SMALL | {"waveform.users": users, "channel.offset_spread": 0.5})
    block = link.transmit(300, rng)
    cells = link.qam.map(block.bits).reshape(8, users, -1)
    for n in range(8):
        matrix = transmission_matrix(block.facts[TAPS][n], block.facts[OFFSETS][n], 64)
        np.testing.assert_allclose(
            block.observation[n, 8:], matrix @ cells[n].T.ravel(), atol=1e-10
        )


def test_the_detector_is_the_papers_matrix_form(rng):
    link = link_with(SMALL | {"channel.offset_spread": 0.4})
    block, qam = link.transmit(15, rng), link.qam
    bodies, noise_var = block.observation[:, 8:], block.facts["noise variance"]
    responses = link.receiver.responses(block.facts[TAPS])
    equalised = detect(bodies, responses, block.facts[OFFSETS], noise_var, qam)
    orders = detection_order(Mixing(block.facts[OFFSETS], 16), responses, noise_var)
    for n, residual in enumerate(bodies):
        matrix = transmission_matrix(block.facts[TAPS][n], block.facts[OFFSETS][n], 64)
        for user in orders[n]:
            normal = noise_var * np.eye(64) + matrix.conj().T @ matrix
            cells = np.linalg.solve(normal, matrix.conj().T @ residual)[user::4]
            power = np.abs(responses[n, user]) ** 2
            shrunk = equalised[n, user] * power / (power + noise_var)
            np.testing.assert_allclose(shrunk, cells, atol=0.03)
            residual = residual - matrix[:, user::4] @ qam.map(qam.demap(shrunk))
            matrix[:, user::4] = 0


def test_strong_users_go_first_and_those_who_collide_go_last():
    channel = np.array([1.0, 1.2, 0.9, 1.1])[None, :, None] * np.ones((2, 4, 16))
    offsets = np.array([[0, 0, 0, 0], [0.4, -0.4, 0, 0]])
    apart, colliding = detection_order(Mixing(offsets, 16), channel, 0.01)
    assert list(apart) == [1, 3, 0, 2]
    assert list(colliding[2:]) == [1, 0]


@pytest.mark.parametrize("gamma", [4, 1e3, np.inf])
def test_the_filter_is_the_papers_recursion(rng, gamma):
    rebuilt, samples = complex_gaussian(rng, (1, 3, 64), 0.3), complex_gaussian(rng, (1, 64), 1)
    tracker = OffsetFilter(np.zeros((1, 3)), initial_var=1.0, weight=0.5, gamma=gamma)
    offsets, variance = np.zeros(3), np.ones(3)
    for _ in range(2):
        path = tracker.update(samples, rebuilt)
        for n in range(64):
            signals = rebuilt[0, :, n] * np.exp(2j * np.pi * n * offsets / 64)
            chi = 2j * np.pi * n / 64 * signals
            gain = variance * chi.conj() / (abs(chi) ** 2 * variance + 0.5)
            variance = variance / (1 - variance / gamma**2 + abs(chi) ** 2 * variance / 0.5)
            alone = samples[0, n] - (signals.sum() - signals)
            offsets = offsets + (gain * (alone - signals)).real
            np.testing.assert_allclose(path[0, :, n], offsets, atol=1e-10)


def test_the_error_of_the_ekf_meets_the_cramer_rao_bound(rng):
    offsets, rebuilt = rng.uniform(-0.2, 0.2, (400, 4)), complex_gaussian(rng, (400, 4, 512), 0.25)
    turned = rebuilt * np.exp(2j * np.pi * offsets[..., None] * np.arange(512) / 512)
    tracker = OffsetFilter(np.zeros((400, 4)), initial_var=0.02, weight=0.1)
    tracker.update(turned.sum(axis=1) + complex_gaussian(rng, (400, 512), 0.1), rebuilt)
    bound = 3 * 0.1 / (8 * np.pi**2 * 512 * 0.25)
    assert np.mean((tracker.offsets - offsets) ** 2) == pytest.approx(bound, rel=0.2)


def test_an_infeasible_gamma_is_refused_with_the_least_that_works(rng):
    block = link_with().transmit(20, rng)

    def receive(gamma):
        overrides = {"estimator.gamma": gamma, "estimator.iterations": 1}
        return link_with(overrides).receive(block, "cfo-hinf")

    with pytest.raises(InfeasibleGammaError, match="gamma is 1, ") as refusal:
        receive(1)
    needed = float(str(refusal.value).split("more than ")[1].split(";")[0])
    with pytest.raises(InfeasibleGammaError):
        receive(0.99 * needed)
    assert np.isfinite(receive(1.01 * needed).symbols).all()


def test_the_two_filters_differ_only_in_their_weight(rng):
    link = link_with({"estimator.noise_error_db": 20, "estimator.gamma": 1e9})
    block = link.transmit(20, rng)
    hinf, ekf = (link.receive(block, name).channel for name in ("cfo-hinf", "cfo-ekf"))
    np.testing.assert_allclose(hinf, ekf, atol=1e-9)


def test_starting_each_pass_afresh_forgets_the_first_decisions_sooner(rng):
    block = link_with().transmit(40, rng)  # so that noise does not hide the difference
    errors = {}
    for carry in (True, False):
        receiver = link_with({"estimator.carry_variance": carry}).receiver
        *_, last = receiver.passes(block.observation, "cfo-hinf", block.facts)
        errors[carry] = np.abs(last[..., -1] - block.facts[OFFSETS]).max()
    assert errors[False] < errors[True] / 2


@pytest.mark.parametrize(
    "overrides", [{}, {"channel.taps": 32}, {"waveform.users": 2}, {"waveform.prefix": 200}]
)
def test_the_coarse_start_lands_within_the_lock_range(rng, overrides):
    link = link_with(overrides | {"channel.offset_spread": 0.4, "waveform.symbols": 100})
    block = link.transmit(20, rng)
    start = coarse_offsets(
        block.observation, block.facts[TAPS], link.modem.prefix, block.facts["noise variance"]
    )
    assert np.mean(np.abs(start - block.facts[OFFSETS]) < 0.1) >= 0.99


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_without_offsets_the_error_rate_is_rayleighs(modulation):
    overrides = {"channel.offset_spread": 0, "waveform.modulation": modulation}
    expected = link_with(overrides).theory(10)
    assert error_rates(overrides, ["perfect"], 30, 10) == [pytest.approx(expected, rel=0.05)]


def test_five_iterations_from_zero_reach_the_known_offset_error_rate():
    known, hinf, ekf = error_rates({}, ["perfect", "cfo-hinf", "cfo-ekf"], 40)
    assert known == pytest.approx(4.4e-3, rel=0.2)
    assert max(hinf, ekf) <= 1.5 * known


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offsets", "spread", "ber"), [("uniform", 0.35, 0.16), ("normal", 0.35**0.5, 0.38)]
)
def test_larger_offsets_do_not_lock_from_zero(offsets, spread, ber):
    overrides = {"channel.offsets": offsets, "channel.offset_spread": spread}
    assert error_rates(overrides, ["cfo-hinf"], 30) == [pytest.approx(ber, rel=0.2)]


def test_the_coarse_start_locks_within_four_tenths():
    overrides = {"channel.offset_spread": 0.4, "estimator.start": "coarse"}
    known, hinf = error_rates(overrides, ["perfect", "cfo-hinf"], 25)
    assert hinf <= 1.5 * known


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("waveform.users", 3),
        ("waveform.prefix", 513),
        ("waveform.symbols", 10**6),
        ("channel.taps", 33),
    ],
)
def test_settings_that_do_not_fit_are_named(setting, value):
    with pytest.raises(InputError, match=f"{setting} is {value}"):
        link_with({setting: value})


EXTREMES = {
    "waveform.subcarriers": [16, 48],
    "waveform.users": [1, 4, 16],
    "waveform.prefix": [2, 16],
    "waveform.modulation": ["qpsk", "64qam"],
    "channel.taps": [1, 2],
    "channel.offsets": ["uniform", "normal"],
    "channel.offset_spread": [0, 1],
    "estimator.start": ["zero", "coarse"],
    "estimator.iterations": [0, 3],
    "estimator.gamma": [1e-3, 3, 1e9],
    "estimator.weight": [1e-9, 1e6],
    "estimator.initial_var": [1e-9, 100],
    "estimator.carry_variance": [True, False],
    "estimator.noise_error_db": [-30, 30],
}


@settings(max_examples=100)
@given(
    st.fixed_dictionaries({key: st.sampled_from(ends) for key, ends in EXTREMES.items()}),
    st.sampled_from([-20, 20, 80]),
    st.sampled_from(["perfect", "cfo-hinf", "cfo-ekf"]),
)
def test_extreme_settings_give_finite_symbols_or_a_refusal(overrides, snr_db, estimator):
    link = link_with(overrides | {"waveform.symbols": 2})
    try:
        reception = link.receive(link.transmit(snr_db, trial_rng(1, snr_db, 0)), estimator)
    except InfeasibleGammaError:
        assert estimator == "cfo-hinf"
    else:
        assert np.isfinite(reception.symbols).all()
