"""What the report of a sweep or a search says first: the SNR that fixed point costs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from fadeloop.sim.lead import Lead, need, sentences
from fadeloop.sim.losses import SnrLoss, crossing, snr_losses
from fadeloop.wordlength.designs import Result
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.report.rows import Record, turning_points
from fadeloop.wordlength.sweeps import LOSS_MARGIN_DB, Row, Swept

_VERBS = {
    "holds": "holds",
    "inconclusive": "is inconclusive",
    "fails": "fails",
    "refused": "cannot be built",
}


def of_search(result: Result) -> Lead:
    """From the confirmation, in the one condition that it checks at every SNR."""
    winner, target = result.winner, result.winner.scenario.run.target_ber
    checked = zip(winner.checks, winner.measurements, strict=True)
    curve = [measured for check, measured in checked if not check.sample.condition.settings]
    receiver = _beside_float(result.estimator, "with the formats found", curve, target)
    closing = (
        f"{_about_losses(curve, target)} This is for the scenario as given, on a fresh seed. The "
        "other conditions are checked at one SNR, so the losses below are ratios of BERs."
    )
    return Lead(_opening(target), [receiver], closing)


def of_sweep(swept: Swept, curves: Mapping[str, Sequence[Record]]) -> Lead:
    """`curves` have each point at its worst SNR."""
    target, unit = swept.modem.link.scenario.run.target_ber, swept.sweep.x_label.rpartition(", ")[2]
    items, own = [], _measured(swept.own)
    if own:
        estimator = swept.modem.estimator
        items.append(_beside_float(estimator, "with the scenario's own formats", own, target))
    for name, points in curves.items():
        needs = {}
        for x in (point["x"] for point in turning_points(points) if point["verdict"] != "refused"):
            curve = _measured(row for row in swept.rows if (row.curve, row.x) == (name, x))
            if _float_crosses(curve, target):
                needs[f"at {x} {unit}"] = _fixed_need(curve, target)
        subject, found = f"The curve for {name}" if " " in name else name, verdicts(points, unit)
        items.append(f"{sentences(subject, needs)} It {found}." if needs else f"{subject} {found}.")

    closing = [
        _about_losses(own or _measured(swept.rows), target),
        f"A point holds if, at every SNR, its BER is surely under {LOSS_MARGIN_DB:g} dB above that "
        "of the scenario's own formats.",
    ]
    if any(point["verdict"] == "inconclusive" for curve in curves.values() for point in curve):
        closing.append("To settle an inconclusive point, raise --bits.")
    subject = swept.sweep.x_label.rpartition(", ")[0]
    return Lead(_opening(target, f", against the {subject}"), items, " ".join(closing))


def snr_loss(rows: Iterable[Row], target: float) -> SnrLoss | None:
    """Of one variant against float, from its row at each SNR."""
    return _snr_loss(_measured(rows), target)


def verdicts(points: Sequence[Record], unit: str) -> str:
    """Every verdict is told, since a longer word or a larger back-off is not always better."""
    places: dict[str, list[str]] = defaultdict(list)
    for verdict, neighbours in groupby(points, lambda point: point["verdict"]):
        values = [str(point["x"]) for point in neighbours]
        places[verdict] += [f"{values[0]} to {values[-1]}"] if len(values) > 2 else values
    clauses = [
        f"{verb} at {_listed(places[verdict])} {unit}"
        for verdict, verb in _VERBS.items()
        if verdict in places
    ]
    return _listed(clauses, ", and ")


def _opening(target: float, more: str = "") -> str:
    return f"The SNR needed for a BER of {target:g}{more}:"


def _beside_float(estimator: str, formats: str, curve: Sequence[Measurement], target: float) -> str:
    in_float = need([each.reference for each in curve], None, target)
    return f"{estimator} {formats} {_fixed_need(curve, target)}. In float it {in_float}."


def _fixed_need(curve: Sequence[Measurement], target: float) -> str:
    return need([each.point for each in curve], _snr_loss(curve, target), target)


def _snr_loss(curve: Sequence[Measurement], target: float) -> SnrLoss | None:
    points = [point for each in curve for point in (each.point, each.reference)]
    return next(snr_losses(points, [each.loss for each in curve if each.loss], target), None)


def _about_losses(curve: Sequence[Measurement], target: float) -> str:
    """How to read them, or why there are none."""
    if _float_crosses(curve, target):
        return "A range in brackets is a 95 % interval."
    return (
        "No loss in SNR is given, since float's curve does not cross that BER between two points "
        "with errors. Give more SNRs in --snr, or another target with --set run.target_ber=BER."
    )


def _float_crosses(curve: Sequence[Measurement], target: float) -> bool:
    return crossing([each.reference for each in curve], target) is not None


def _measured(rows: Iterable[Row]) -> list[Measurement]:
    return [row.measurement for row in rows if isinstance(row.measurement, Measurement)]


def _listed(items: Sequence[str], last_joint: str = " and ") -> str:
    return last_joint.join(filter(None, (", ".join(items[:-1]), items[-1])))
