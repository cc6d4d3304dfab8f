"""What a report says first: the SNR that each receiver needs, and how much of it is a loss."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fadeloop.sim.findings import Findings, describe
from fadeloop.sim.losses import SnrLoss, crossing
from fadeloop.sim.points import Point
from fadeloop.systems.config import Backend

_WHERE = {
    "float": "in float",
    "fixed": "in fixed point",
    "rtl": "in Verilog",
    "pluto": "on the board",
}
_MOST_ITEMS = 12
_NEGLIGIBLE_DB = 0.1


class Lead(NamedTuple):
    opening: str
    receivers: list[str]
    """A few sentences for each estimator and setting."""
    closing: str


def lead(findings: Findings) -> Lead:
    """A receiver that does not reach the target is named too: it loses the most."""
    targets = {describe(varied): each.run.target_ber for varied, each in findings.variants}
    has_one_target = len(set(targets.values())) == 1
    losses = {
        (each.estimator, describe(each.varied), each.backend): each for each in findings.snr_losses
    }
    curves: dict[tuple[str, str], dict[Backend, list[Point]]] = defaultdict(dict)
    for point in findings.points:
        curves[point.estimator, describe(point.varied)].setdefault(point.backend, []).append(point)

    items = []
    for (estimator, setting), backends in curves.items():
        needs = {}
        for backend, curve in backends.items():
            loss = losses.get((estimator, setting, backend))
            needs[_WHERE[backend]] = need(curve, loss, targets[setting])
        items.append(sentences(f"{estimator}{setting and f' with {setting}'}", needs))

    items += without_results(findings)

    closing = []
    if len(items) > _MOST_ITEMS:
        closing.append(f"The tables have the other {len(items) - _MOST_ITEMS}.")
    if not all(map(_is_negligible, losses.values())):
        closing.append("A range in brackets is a 95 % interval.")
    if not any(crossing(each, targets[key[1]]) for key in curves for each in curves[key].values()):
        closing.append("No curve crosses the target (--target-ber), so no loss in SNR is given.")
    elif all(estimator != "perfect" for estimator, _ in curves):
        closing.append("To see the loss against a known channel, add the estimator perfect.")
    target = f"a BER of {findings.scenario.run.target_ber:g}" if has_one_target else "its target"
    return Lead(f"The SNR needed for {target}:", items[:_MOST_ITEMS], " ".join(closing))


def sentences(subject: str, needs: Mapping[str, str]) -> str:
    """What it needs in each place, such as "in float". Places that are alike share a sentence."""
    places = defaultdict(list)
    for where, said in needs.items():
        places[said].append(where)
    (first, where), *others = ((said, " and ".join(each)) for said, each in places.items())
    rest = (f"{where[0].upper()}{where[1:]} it {said}." for said, where in others)
    return " ".join([f"{subject} {where} {first}.", *rest])


def without_results(findings: Findings) -> list[str]:
    """A sentence for each receiver whose gamma is infeasible somewhere."""
    snrs_db = defaultdict(set)
    for each in findings.infeasible:
        snrs_db[each.estimator, describe(each.varied), each.backend].add(each.snr_db)
    return [
        f"{estimator}{setting and f' with {setting}'} {_WHERE[backend]} has no result at "
        f"{', '.join(f'{snr_db:g}' for snr_db in sorted(where))} dB, since its gamma is too small."
        for (estimator, setting, backend), where in snrs_db.items()
    ]


def _is_negligible(loss: SnrLoss) -> bool:
    return -_NEGLIGIBLE_DB <= loss.low_db <= 0 <= loss.high_db <= _NEGLIGIBLE_DB


def _loss(loss: SnrLoss) -> str:
    other = "with a known channel" if loss.backend == "float" else "in float"
    needs = f"needs {loss.snr_db:.1f} dB"
    if _is_negligible(loss):
        margin = max(-loss.low_db, loss.high_db, 0.01)
        return f"{needs}, the same as {other} to within {margin:.2f} dB"
    sign = 1 if loss.loss_db >= 0 else -1
    low, high = sorted((sign * loss.low_db, sign * loss.high_db))
    amount = f"{abs(loss.loss_db):.2f} dB {'more' if sign > 0 else 'less'}"
    doubt = ", a difference that may be chance" if low <= 0 else ""
    return f"{needs}, which is {amount} than {other} ({low:z.2f} to {high:z.2f}){doubt}"


def need(curve: Sequence[Point], loss: SnrLoss | None, target: float) -> str:
    """Such as "needs 17.0 dB". There is no `loss` unless it and its reference cross the target."""
    if loss:
        return _loss(loss)
    if found := crossing(curve, target):
        return f"needs {found.snr_db:.1f} dB"
    best = min(curve, key=lambda point: (point.ber, point.snr_db))
    if best.ber > target:
        return f"does not get there (its best is {best.ber:.3g}, at {best.snr_db:g} dB)"
    first = min(point.snr_db for point in curve if point.ber <= target)
    if below := [point.snr_db for point in curve if point.snr_db < first]:
        return f"gets there between {max(below):g} and {first:g} dB, where no errors were counted"
    return f"is there already at {first:g} dB, the lowest SNR that ran"
