"""The snapshots of a saved run, read back from the numbers of the figures that show them."""

import csv
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError
from fadeloop.report.rows import figures_to_csv, from_csv
from fadeloop.sim import figures
from fadeloop.sim.backends import Pair
from fadeloop.sim.findings import Findings, Snapshot, snapshot_snr_db
from fadeloop.text import read_text

_LARGEST_FILE = 1 << 28


def read_snapshots(folder: Path, findings: Findings) -> dict[Pair, Snapshot]:
    gains, clouds = _series(folder / "tracking.csv"), _series(folder / "constellations.csv")
    learnt = _series(folder / "coefficients.csv")
    nothing, snr_db = np.zeros((0, 2)), snapshot_snr_db(findings.scenario)
    pairs = {
        f"{each.estimator}, {each.backend}": Pair(each.estimator, each.backend)
        for each in findings.outcomes
    }
    return {
        pairs[label]: Snapshot(
            snr_db=snr_db,
            symbols=clouds.get(label, nothing).view(complex)[:, 0],
            truth_db=gains.get(figures.TRUE_CHANNEL, nothing)[:, 1],
            estimate_db=gains[label][:, 1] if label in gains else None,
            coefficients=_coefficients(learnt, pairs[label]),
        )
        for label in clouds | gains
        if label in pairs
    }


def snapshot_files(snapshots: Mapping[Pair, Snapshot]) -> dict[str, str]:
    """What `read_snapshots` reads, with nothing drawn."""
    return {
        "tracking.csv": figures_to_csv([figures.tracking(snapshots)]),
        "constellations.csv": figures_to_csv(figures.constellations(snapshots)),
        "coefficients.csv": figures_to_csv([figures.coefficients(snapshots)]),
    }


def _coefficients(learnt: Mapping[str, Real], pair: Pair) -> Complex | None:
    """Only their real parts are shown, and so only those are stored."""
    own = [each[:, 1] for label, each in learnt.items() if label.startswith(f"{pair.estimator}, a")]
    return np.stack(own, axis=1).astype(complex) if own and pair.backend == "float" else None


def _series(path: Path) -> dict[str, Real]:
    """For each label, (points, 2)."""
    if not path.exists():
        return {}
    points = defaultdict(list)
    text = read_text(path, limit_bytes=_LARGEST_FILE)
    try:
        for row in from_csv(text):
            points[row["series"]].append((float(row["x"]), float(row["y"])))
    except (KeyError, ValueError, csv.Error):
        raise InputError(
            f"{path}: not as `fadeloop run` wrote it; move it away to open the run without it"
        ) from None
    return {label: np.array(each) for label, each in points.items()}
