"""Measurements as they are stored. docs/files.md explains the keys."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from fadeloop.hdl.lib.cost import UNKNOWN
from fadeloop.sim.losses import Loss
from fadeloop.wordlength.measurements import Measurement, Refusal
from fadeloop.wordlength.sweeps import Row

Record = dict[str, Any]

COLUMNS = (
    *("sweep", "curve", "x", "snr_db", "bits", "errors", "float_errors", "loss_db", "loss_low_db"),
    *("loss_high_db", "nmse_db", "float_nmse_db", "lost_frames", "saturations", "holds", "refusal"),
    *("ber", "ber_low", "ber_high", "added_loss_db", "added_loss_low_db", "added_loss_high_db"),
    *("verdict", "fails_by", "lut", "dsp", "bram36"),
)
"""Of sweep.csv."""
_COUNTS = "bits", "errors", "lost_frames", "saturations"
_RATES = "nmse_db", "ber", "ber_low", "ber_high"


def of_loss(loss: Loss | None, prefix: str = "") -> Record:
    figures = (loss.loss_db, loss.low_db, loss.high_db) if loss else (None, None, None)
    keys = (f"{prefix}loss_db", f"{prefix}loss_low_db", f"{prefix}loss_high_db")
    return dict(zip(keys, figures, strict=True))


def of_measurement(measured: Measurement | Refusal) -> Record:
    """A refused one has no figures."""
    if isinstance(measured, Refusal):
        return {
            **dict.fromkeys((*_COUNTS, "float_errors"), 0),
            **dict.fromkeys((*_RATES, "float_nmse_db", "symbol_loss_db")),
            **of_loss(None),
            "saturated_words": {},
            "refusal": measured.reason,
        }
    return {
        **{key: getattr(measured.point, key) for key in (*_COUNTS, *_RATES, "saturated_words")},
        **of_loss(measured.loss),
        "float_errors": measured.reference.errors,
        "float_nmse_db": measured.reference.nmse_db,
        "symbol_loss_db": measured.symbol_loss_db,
        "refusal": None,
    }


def of_row(kind: str, row: Row) -> Record:
    return {
        "sweep": kind,
        "curve": row.curve,
        "x": row.x,
        "snr_db": row.snr_db,
        **of_measurement(row.measurement),
        **of_loss(row.added_loss, "added_"),
        "holds": row.verdict in ("holds", "inconclusive"),
        "verdict": row.verdict,
        "fails_by": row.fails_by,
        **(row.cost or UNKNOWN).figures,
        "overrides": dict(row.overrides),
    }


def turning_points(points: Sequence[Record]) -> list[Record]:
    """Of one curve: those on each side of a change of verdict, or else the first."""
    changes = [pair for pair in pairwise(points) if pair[0]["verdict"] != pair[1]["verdict"]]
    return list({point["x"]: point for pair in changes for point in pair}.values()) or [points[0]]
