"""A comparison in words and as a table, for the terminal and the HTML page alike."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeVar

from fadeloop.sim.findings import Findings, describe, place_of
from fadeloop.sim.points import Infeasible, Point, fallback_warnings
from fadeloop.systems.config import BACKENDS

_HARDWARE = {"rtl": "Verilog", "pluto": "board"}
_ERRORS_FOR_A_RATIO = 100
_Outcome = TypeVar("_Outcome", bound=Point | Infeasible)


class Verdict(NamedTuple):
    tone: Literal["good", "bad", "note"]
    text: str


class Table(NamedTuple):
    headings: list[str]
    groups: list[list[list[str]]]
    """For each estimator, a row of cells for each setting and SNR."""
    caption: str


def tables(findings: Findings) -> dict[str, Table]:
    """Those that have rows, by their headings."""
    made = {
        "Points": _points_table(findings),
        "Loss in SNR": _snr_loss_table(findings),
        f"Against {findings.scenario.run.against}": _against_table(findings),
    }
    return {heading: table for heading, table in made.items() if table}


def _points_table(findings: Findings) -> Table:
    points, outcomes = findings.points, findings.outcomes
    backends = [name for name in BACKENDS if any(each.backend == name for each in outcomes)]
    in_order = backends[::-1] if findings.stretch_frames else backends
    per = ["PER"] * any(point.packets for point in points)
    own = [name for name in backends[1:] if name == _with_own_design(findings)]
    groups: dict[str, list[list[str]]] = defaultdict(list)
    for (estimator, *_), row in _rows(outcomes).items():
        first = next(row[name] for name in in_order if name in row)
        groups[estimator].append(
            [
                "" if groups[estimator] else estimator,
                *map(str, first.varied.values()),
                f"{first.snr_db:g}",
                *(_ber(row[name]) if name in row else "" for name in backends),
                *_details(first, bool(per)),
                *(cell for name in own for cell in _details(row.get(name), bool(per))),
            ]
        )
    offsets = dict.fromkeys(f"{point.ebn0_db - point.snr_db:+.2f}" for point in points)
    fades = [round(point.fades) for point in points if point.fades]
    rates = (f"{name} BER" for name in backends)
    return Table(
        [
            *("estimator", *points[0].varied, "SNR", *rates, "95 % interval", *per, "NMSE"),
            *(f"{name} {what}" for name in own for what in ("interval", *per, "NMSE")),
        ],
        list(groups.values()),
        f"{_span(point.bits for point in points)} bits in "
        f"{_span(point.blocks for point in points)} independent blocks a point"
        + (f", which hold about {_span(fades)} independent fades" if fades else "")
        + f". SNR and NMSE are in dB; Eb/N0 is SNR {' or '.join(offsets)} dB, with all overhead "
        f"charged. The interval{', PER' * len(per)} and NMSE are those of a row's "
        f"{'last' if findings.stretch_frames else 'first'} back end"
        + (", unless their heading names another." if own else "."),
    )


def _with_own_design(findings: Findings) -> str | None:
    """The first back end in which a design of the user's has its own arithmetic."""
    if findings.replaced:
        return "rtl"
    tables = (dict(each.scenario).get("stages") for each in findings.variants)
    return "fixed" if any(each and each.own for each in tables) else None


def _details(point: Point | Infeasible | None, is_coded: bool) -> list[str]:
    """Its interval, its PER if the link is coded, and its NMSE."""
    if not isinstance(point, Point):
        return [""] * (2 + is_coded)
    interval = f"{point.ber_low:.1e} to {point.ber_high:.1e}" if point.errors else ""
    packets = (f"{point.per:.2e}" if point.per else "0") if point.packets else ""
    nmse = "" if point.nmse_db is None else f"{point.nmse_db:.1f}"
    return [interval, *[packets] * is_coded, nmse]


def _against_table(findings: Findings) -> Table | None:
    losses = [each for each in findings.losses if each.against]
    if not losses:
        return None
    groups: dict[str, list[list[str]]] = defaultdict(list)
    for each in losses:
        verdict = "worse" if each.low_db > 0 else "better" if each.high_db < 0 else "no difference"
        groups[each.estimator].append(
            [
                "" if groups[each.estimator] else each.estimator,
                *map(str, each.varied.values()),
                *(each.backend, f"{each.snr_db:g}", f"{each.loss_db:+.2f}"),
                *(f"{each.low_db:+.2f} to {each.high_db:+.2f}", verdict),
            ]
        )
    return Table(
        ["estimator", *losses[0].varied, "back end", "SNR", "loss", "95 % interval", "shows"],
        list(groups.values()),
        f"Each BER over that of {losses[0].against} on the same blocks, in dB. That one is in the "
        "same back end if it ran there, and otherwise in float. A point is left out unless both "
        "made errors.",
    )


def _snr_loss_table(findings: Findings) -> Table | None:
    groups: dict[str, list[list[str]]] = defaultdict(list)
    losses = findings.snr_losses
    for each in losses:
        against = "perfect" if each.backend == "float" else "float"
        interval = f"{each.low_db:+.2f} to {each.high_db:+.2f}"
        groups[each.estimator].append(
            [
                "" if groups[each.estimator] else each.estimator,
                *map(str, each.varied.values()),
                *(each.backend, f"{each.snr_db:.2f}", against, f"{each.loss_db:+.2f}", interval),
            ]
        )
    if not losses:
        return None
    target = f"{findings.scenario.run.target_ber:g}"
    return Table(
        ["estimator", *losses[0].varied, "back end", "SNR", "against", "loss", "95 % interval"],
        list(groups.values()),
        f"The SNR in dB at which the BER falls to {target} (--target-ber), and how much more that "
        "is than the other receiver needs. Both are interpolated between the SNRs that ran, and a "
        "curve that does not cross the target is left out.",
    )


def verdicts(findings: Findings) -> list[Verdict]:
    points = findings.points
    found = [*_agreement(findings), *_loss(findings, "fixed"), *_loss(findings, "pluto")]
    found += _loss(findings, "rtl") if findings.replaced else []
    found += _saturations(points) + _frames(findings) + _infeasible(findings.infeasible)
    found += _fallback(points)
    told = defaultdict(list)
    for estimator, what in dict.fromkeys((point.estimator, point.told) for point in points):
        told[what].append(estimator)
    given = (
        f"{_listed(names)} {'is' if len(names) == 1 else 'are'} given "
        f"{_listed(what) or 'nothing but the samples and the settings'}."
        for what, names in told.items()
    )
    found.append(Verdict("note", " ".join(given)))
    return found + [
        Verdict("bad" if note.startswith("Warning") else "note", note) for note in findings.notes
    ]


def _rows(points: Sequence[_Outcome]) -> dict[tuple[str, str, float], dict[str, _Outcome]]:
    rows: dict[tuple[str, str, float], dict[str, _Outcome]] = defaultdict(dict)
    for point in points:
        rows[point.estimator, describe(point.varied), point.snr_db][point.backend] = point
    return rows


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def _span(counts: Iterable[int]) -> str:
    ordered = sorted(counts)
    return " to ".join(f"{count:,}" for count in dict.fromkeys([ordered[0], ordered[-1]]))


def _ber(point: Point | Infeasible) -> str:
    if isinstance(point, Infeasible):
        return "infeasible"
    return f"{point.ber:.3e}" if point.errors else f"< {point.ber_high:.1e}"


def _agreement(findings: Findings) -> Iterator[Verdict]:
    for backend, who in _HARDWARE.items():
        checked = [each for each in findings.points if each.backend == backend]
        if not checked or checked[0].mismatches is None or findings.stretch_frames:
            continue
        wrong = sum(point.mismatches or 0 for point in checked)
        count = f"{wrong:,} mismatched words in {sum(point.bits for point in checked):,} bits"
        if wrong and backend == "rtl" and findings.replaced:
            who = f"Verilog, with your own {' and '.join(findings.replaced)},"
            yield Verdict("note", f"The {who} differs from the golden model: {count}.")
        elif wrong:
            yield Verdict("bad", f"The {who} DIFFERS from the golden model: {count}.")
        else:
            yield Verdict("good", f"The {who} and the golden model agree bit for bit: {count}.")


def _loss(findings: Findings, backend: str) -> list[Verdict]:
    rows = _rows(findings.points)
    losses = [
        each
        for each in findings.losses
        if each.backend == backend
        and not each.against
        and rows[each.estimator, describe(each.varied), each.snr_db]["float"].errors
        >= _ERRORS_FOR_A_RATIO
    ]
    if not losses:
        return []
    worse = [each for each in losses if each.low_db > 0]
    worst = max(worse or losses, key=lambda each: each.loss_db)
    who = {"fixed": "Fixed point", "rtl": "The Verilog", "pluto": "The board"}[backend]
    where = f"{len(worse) or 'any'} of the {len(losses)} points" if losses[1:] else "the one point"
    text = (
        f"{who} is {'' if worse else 'not '}measurably worse than float at {where} with "
        f"{_ERRORS_FOR_A_RATIO} errors or more. "
        f"{'Chance alone makes one point in 40 look so. There, its' if worse else 'Its'} BER over "
        f"float's is at worst {worst.loss_db:+.3f} dB, for {worst.estimator} at {place_of(worst)}, "
        f"with a 95 % interval from {worst.low_db:+.3f} to {worst.high_db:+.3f}."
    )
    return [Verdict("note", text)]


def _infeasible(marked: Sequence[Infeasible]) -> list[Verdict]:
    if not marked:
        return []
    first = marked[0]
    text = (
        f"Gamma is infeasible at {len(marked)} point{'s' * (len(marked) > 1)}, such as "
        f"{first.estimator} at {place_of(first)}: {first.reason}. `fadeloop gamma` finds the least "
        "that is feasible."
    )
    return [Verdict("bad", text)]


def _fallback(points: Sequence[Point]) -> list[Verdict]:
    if not points:
        return []
    worst = max(points, key=lambda point: point.fallback_share or 0)
    texts = fallback_warnings(worst.estimator, worst.fallback_share, place_of(worst))
    return [Verdict("bad", text) for text in texts]


def _frames(findings: Findings) -> list[Verdict]:
    def sent(point: Point) -> int:
        return point.blocks * ((point.backend != "float" and findings.stretch_frames) or 1)

    worst: dict[str, Point] = {}
    for point in findings.points:
        other = worst.get(place_of(point))
        most = other.lost_frames + other.false_frames if other else 0
        if point.lost_frames + point.false_frames > most:
            worst[place_of(point)] = point
    counts = "; ".join(
        f"at {place}, {each.lost_frames} of {sent(each)} lost and {each.false_frames} false"
        for place, each in worst.items()
    )
    text = f"Frames: {counts}. A lost frame reads as zeros, so half of its bits count as errors."
    causes: dict[str, list[Point]] = defaultdict(list)
    for point in findings.points:
        for cause in point.loss_causes:
            causes[cause].append(point)
    for cause, among in causes.items():
        backends = ", ".join(dict.fromkeys(point.backend for point in among))
        most = max(point.loss_causes[cause] for point in among)
        text += f" In {backends}, up to {most} a point were lost because {cause}."
    return [Verdict("bad", text)] if worst else []


def _saturations(points: Sequence[Point]) -> list[Verdict]:
    shown = "fixed" if any(point.backend == "fixed" for point in points) else points[0].backend
    counts: Counter[str] = Counter()
    for point in points:
        if point.backend == shown:
            counts.update(point.saturated_words)
    signals = ", ".join(f"{name} {count:,}" for name, count in counts.most_common())
    return [Verdict("note", f"Saturations in {shown}: {signals}.")] if counts else []
