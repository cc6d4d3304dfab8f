"""Bits a second through an OFDM link with time-domain multipath, against Sionna."""

import math
import time

from benchmarks.measuring import Result, check, fastest, installed
from fadeloop.scenario import load_scenario
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.workers import Workers
from fadeloop.systems.grid.config import GridScenario

_SNR_DB = 10
_SETTINGS = {
    "receiver.synchronise": False,  # Sionna is given its timing too
    "run.estimators": ["ls"],
    "run.backends": ["float"],
    "run.snr_db": [_SNR_DB],
    "run.bits": 15_000_000,
}
# Sionna's speed depends on how its tensors fit the caches, so it gets the best of these.
_SYMBOLS_AND_FRAMES = ((14, 1), (14, 2), (14, 4), (14, 8), (14, 16), (48, 1), (48, 4), (192, 1))
_TASKS_A_WORKER, _SYMBOLS_A_TASK = 2, 1344
_BER_TOLERANCE = 0.2  # several standard errors of the peer's short run


def measure() -> Result:
    peer_version = installed("sionna")
    from benchmarks.sionna_peer import Task, profile, simulate

    scenario = load_scenario("ofdm-eva", _SETTINGS | {"channel": profile()})
    assert isinstance(scenario, GridScenario)

    def seconds_a_symbol(shape: tuple[int, int]) -> float:
        return fastest(lambda: simulate(Task(scenario, *shape)), repeats=3)[0] / math.prod(shape)

    shape = min(_SYMBOLS_AND_FRAMES, key=seconds_a_symbol)
    batches = _SYMBOLS_A_TASK // math.prod(shape)
    with Workers() as workers:
        seeds = range(_TASKS_A_WORKER * workers.jobs)
        tasks = [Task(scenario, *shape, batches, seed) for seed in seeds]
        (point,) = Comparison(scenario).run(workers)
        peer_bits, peer_errors = map(sum, zip(*workers.map(simulate, tasks), strict=True))
        ours, theirs = fastest(
            lambda: Comparison(scenario).run(workers),
            lambda: list(workers.map(simulate, tasks)),
            repeats=3,
            clock=time.perf_counter,
        )
    peer_ber = peer_errors / peer_bits
    agreed = abs(peer_ber / point.ber - 1) < _BER_TOLERANCE
    check(agreed, f"Sionna's BER is {peer_ber:.3g}, and ours is {point.ber:.3g}")
    return Result(
        ours=point.bits / ours,
        theirs=peer_bits / theirs,
        unit="bits/s",
        details={
            "peer": f"Sionna {peer_version}",
            "workers": workers.jobs,
            "our_ber": point.ber,
            "their_ber": peer_ber,
            "their_symbols_and_frames": shape,
        },
    )
