"""What the thesis describes but does not simulate: real pilots, other patterns, and preambles."""

from typing import Any, get_args

import numpy as np

from fadeloop.papers.aldababseh.common import (
    SCENARIO,
    ber_figure,
    bers,
    rising,
    swept_series,
)
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.report.figures import Figure
from fadeloop.sim.curves import nmse_series
from fadeloop.sim.points import Point
from fadeloop.waveforms import FilterBank
from fadeloop.waveforms.preambles import Preamble, PreambleName

_REAL = {"waveform.model": "real"}
_IAM: tuple[PreambleName, ...] = ("iam-r", "iam-c", "e-iam-c")


def real_waveform(experiment: Experiment) -> Findings:
    """Figure 4.4's dual Kalman receiver, with the interference that (2.31) drops."""
    models: dict[str, dict[str, Any]] = {
        "idealised": {},
        "plain pilots": _REAL | {"pilots.cancel_interference": False},
        "auxiliary symbols": _REAL,
    }
    runs = {
        name: experiment.compare(
            SCENARIO,
            ["perfect", "dual-kalman"],
            snr_db=experiment.size(full=(0, 10, 20, 30, 40), quick=(10, 30)),
            bits=experiment.size(full=1_170_000, quick=390_000),
            settings=settings,
        )
        for name, settings in models.items()
    }
    curves = {name: run["dual-kalman"] for name, run in runs.items()}
    curves["real with a known channel"] = runs["auxiliary symbols"]["perfect"]
    at_30_db = [point.snr_db for point in curves["idealised"]].index(30)
    claim = Claim(
        claim="The interference between resource elements is small enough to ignore (2.31).",
        measured=f"dual Kalman's BER at 30 dB: {bers(curves, at_30_db)}",
        holds=curves["plain pilots"][at_30_db].ber < 2 * curves["idealised"][at_30_db].ber,
        remark="Judged by plain pilots coming within twice the idealised BER. The banks are "
        "orthogonal in the real part only, and a pilot needs both parts. Auxiliary symbols cancel "
        "the imaginary one, but not what the delay spread leaks into the data.",
    )
    title = "Dual Kalman on the idealised model and on the real waveform"
    caption = "1024 pilots in every symbol, or with auxiliary symbols in every second one."
    return Findings([claim], [ber_figure(title, curves, caption)])


def patterns(experiment: Experiment) -> Findings:
    """Figure 3.2's patterns, each on an eighth of the grid. The thesis makes no claim of them."""
    spacings = {"comb": (8, 2), "rectangular": (4, 2), "block": (2, 8)}
    dopplers_hz = experiment.size(full=(100, 250, 500, 1000, 1500), quick=(100, 1000))

    def point(pattern: str, doppler_hz: float) -> Point:
        pilots = dict(zip(("every_subcarriers", "every_symbols"), spacings[pattern], strict=True))
        settings = {"pilots": pilots | {"pattern": pattern}, "channel.doppler_hz": doppler_hz}
        bits = experiment.size(full=2_000_000, quick=680_000)
        curves = experiment.compare(SCENARIO, ["wiener"], snr_db=[20], bits=bits, settings=settings)
        return curves["wiener"][0]

    figure = Figure(
        title="Pilot patterns of equal overhead (Figure 3.2)",
        x_label="Doppler shift, Hz",
        y_label="BER",
        series=[
            swept_series(name, dopplers_hz, [point(name, hz) for hz in dopplers_hz])
            for name in spacings
        ],
        log_y=True,
        caption="The idealised model at 20 dB, with a Wiener filter in frequency and straight "
        "lines in time. Comb: every 8th subcarrier. Rectangular: every 4th, of every 2nd symbol. "
        "Block: every 8th symbol.",
    )
    return Findings([], [figure])


def preambles(experiment: Experiment) -> Findings:
    """Figure 3.1's preambles, as channel estimators on the real waveform."""
    snr_db = experiment.size(full=(0, 10, 20, 30, 40), quick=(10, 30))
    curves = {
        (name, guard): experiment.compare(
            SCENARIO,
            ["ls"],
            snr_db=snr_db,
            bits=experiment.size(full=400_000, quick=1),
            # A channel that holds still leaves only the preamble's own error.
            settings=_REAL
            | {"pilots": {"pattern": "block", "preamble": name, "guard": guard}}
            | {"channel.doppler_hz": 0, "waveform.symbols": 16},
        )["ls"]
        for guard in (0, 2)
        for name in get_args(PreambleName)
    }

    def error_db(name: str, guard: int) -> float:
        nmse_db = curves[name, guard][snr_db.index(10)].nmse_db
        assert nmse_db is not None
        return nmse_db

    def errors(guard: int) -> str:
        return ", ".join(f"{name} {error_db(name, guard):.1f}" for name in get_args(PreambleName))

    bank = FilterBank(subcarriers=64)
    family = [Preamble(name=name, bank=bank, carriers=np.arange(64)) for name in _IAM]
    sizes = [abs(each.pseudo_pilots[0, 0]) * each.printed_energy**0.5 for each in family]
    claims = [
        Claim(
            claim="IAM-R, IAM-C and E-IAM-C make ever larger pseudo-pilots (section 3.1).",
            measured=", ".join(
                f"{each.name} {size:.4f} from an energy of {each.printed_energy:.2f}"
                for each, size in zip(family, sizes, strict=True)
            ),
            holds=rising(sizes),
        ),
        Claim(
            claim="Each of those is the better estimator for it, as section 3.1 implies.",
            measured=f"NMSE in dB at SNR 10 dB and equal energy: {errors(2)}; with data next to "
            f"the preamble: {errors(0)}",
            holds=rising([error_db(name, 2) for name in reversed(_IAM)]),
            remark="What counts is the pseudo-pilot's power over the energy sent, and E-IAM-C "
            "sends much more than its entries suggest.",
        ),
    ]
    figures = [
        Figure(
            title=f"Preambles at equal energy, {title} (Figure 3.1)",
            x_label="SNR, dB",
            y_label="NMSE, dB",
            series=[nmse_series(name, curves[name, guard]) for name in get_args(PreambleName)],
            caption="The real waveform on a still channel, with no tracker, and straight lines "
            "between one preamble's estimate and the next.",
        )
        for guard, title in ((2, "two empty half-symbols from the data"), (0, "next to the data"))
    ]
    return Findings(claims, figures)
