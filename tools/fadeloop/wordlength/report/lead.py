"""What a sweep's report says first: where each curve holds, and where it fails."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby

from fadeloop.sim.lead import Lead
from fadeloop.systems.quantisation import Sweep
from fadeloop.wordlength.report.rows import Record
from fadeloop.wordlength.sweeps import LOSS_MARGIN_DB

_VERBS = {
    "holds": "holds",
    "inconclusive": "is inconclusive",
    "fails": "fails",
    "refused": "cannot be built",
}


def lead(sweep: Sweep, curves: Mapping[str, Sequence[Record]], own: Sequence[Record]) -> Lead:
    """`curves` have each point at its worst SNR. `own` is the scenario's formats at each SNR."""
    subject, _, unit = sweep.x_label.rpartition(", ")
    closing = [
        f"A point holds if its BER is surely under {LOSS_MARGIN_DB:g} dB above that of the "
        "scenario's own formats."
    ]
    if measured := [point for point in own if point["loss_db"] is not None]:
        worst = max(measured, key=lambda point: point["loss_db"])
        closing.append(
            f"Their own BER is at worst {worst['loss_db']:+z.2f} dB from float's, at an SNR of "
            f"{worst['snr_db']:g} dB."
        )
    if any(point["verdict"] == "inconclusive" for curve in curves.values() for point in curve):
        closing.append("To settle an inconclusive point, raise --bits.")
    sentences = [_sentence(name, points, unit) for name, points in curves.items()]
    return Lead(f"What the sweep of the {subject} found:", sentences, " ".join(closing))


def _sentence(curve: str, points: Sequence[Record], unit: str) -> str:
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
    name = f"The curve for {curve}" if " " in curve else curve
    return f"{name} {_listed(clauses, ', and ')}."


def _listed(items: Sequence[str], last_joint: str = " and ") -> str:
    return last_joint.join(filter(None, (", ".join(items[:-1]), items[-1])))
