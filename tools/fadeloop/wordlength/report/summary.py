"""What a search says of its result, on the screen and on its page."""

from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.savings import RESOURCES, in_words
from fadeloop.sim.summary import Table, Verdict
from fadeloop.wordlength.confirmation import STRICT, Check
from fadeloop.wordlength.designs import Design, Result
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.search import AIM


def verdicts(result: Result) -> list[Verdict]:
    """The hardware that it saves comes first."""
    winner = result.winner
    found = [Verdict("good", _saving(result)), Verdict("good", _loss(result))]
    found.append(Verdict("note", _margin(result)))
    if counts := winner.saturated_words:
        listed = ", ".join(f"{count:,} in {name}" for name, count in counts.items())
        found.append(Verdict("note", f"Values saturated in the confirmation: {listed}."))
    found += [Verdict("note", f"Not confirmed in {n}: {why}.") for n, why in result.skipped.items()]
    if result.failures:
        where = "; ".join(map(str, result.failures))
        found.append(Verdict("note", f"Earlier designs failed, and were repaired: {where}."))
    limits = "These formats hold for this estimator and the conditions that were confirmed."
    if result.transmitter_error_db is not None:
        limits += (
            " The transmitter shares some of them, and its error is now "
            f"{result.transmitter_error_db:.0f} dB of its signal."
        )
    return [*found, Verdict("note", limits)]


def tables(result: Result) -> dict[str, Table]:
    """By their headings."""
    winner = result.winner
    others = filter(None, (result.given, result.uniform, result.trimmed_uniform))
    named: dict[str, Design] = {each.kind: each for each in others}
    named["found"] = winner
    formats = [[n, *(_sizes(x.formats.get(n)) for x in named.values())] for n in result.searched]
    about_formats = (
        'Each is bits, "+ 5e" for five exponent bits, and then the integer bits in brackets.'
    )
    if kept := len(winner.formats) - len(formats):
        about_formats += f" The other {kept} stay as the scenario has them."
    slower = {f"found, at {x.modem.clocks_per_sample:g} clocks": x for x in result.foldings}
    costs = [
        [[name, *_counts(each.cost)] for name, each in named.items()],
        [[f"{n}, by Yosys", *_counts(x.synthesised)] for n, x in named.items() if x.synthesised],
        [[name, *_counts(each.cost)] for name, each in slower.items()],
    ]
    whole = "core" if winner.modem.transmitter else "receiver"
    about_costs = (
        f"Of the whole {whole}, by a model of Yosys's counts that leaves out the LUTs which only "
        "feed carry chains. --synthesise adds Yosys's own counts, with those LUTs."
    )
    if slower:
        about_costs += " The last rows are for a greater hardware.clocks_per_sample."
    headings = ["condition", "bits", "float errors", "loss", "95 % interval", "NMSE", "symbols"]
    return {
        "Hardware": Table(["design", *RESOURCES.values()], list(filter(None, costs)), about_costs),
        "Formats": Table(["format", *named], [formats], about_formats),
        "Confirmation": Table(
            [*headings, "saturations", "verdict"],
            [list(map(_row, winner.checks, winner.measurements))],
            "The loss is 10 log10 of fixed's BER over float's, on the same blocks. It holds if its "
            "whole interval is within the limit, and is likely to if only the loss itself is. NMSE "
            "and symbols are the dB by which the channel estimate and the equalised symbols are "
            "noisier than float's; a dash is an output that this receiver does not have.",
        ),
    }


def _saving(result: Result) -> str:
    winner, baseline = result.winner, result.baseline
    if baseline is None:
        return "No uniform length meets the limits, so there is no baseline for the design found."
    basis = "Yosys" if winner.synthesised else "the cost model"
    rival = f"the best uniform design, {baseline.kind} at {baseline.length} bits"
    if winner.kind == baseline.kind:
        text = f"By {basis}, the search found nothing smaller than {rival}, and returns that."
    else:
        subject = "the scenario as given" if winner.kind == "given" else "the design found"
        saving = in_words(winner.size, baseline.size)
        text = f"By {basis}, {subject} saves {saving} against {rival}."
    for each in result.uniform, result.trimmed_uniform:
        if each and each.length and each.shorter:
            text += f" A {each.kind} length of {each.length - 1} fails: {each.shorter}."
    return text


def _loss(result: Result) -> str:
    winner, limits = result.winner, result.limits
    worst = f"at worst {winner.worst.loss_db:.3f} dB" if winner.worst else "too little to measure"
    text = f"On a fresh seed {result.estimator} loses {worst}, as a ratio of BERs; the limit is "
    text += f"{limits.loss_db:g} dB."
    if (nmse_db := winner.worst_nmse_loss_db) is not None:
        text += f" Its NMSE is at worst {nmse_db:+.2f} dB from float's; the limit is "
        text += f"{limits.error_db:g} dB."
    text += "".join(f" It has {key} lowered to {value}." for key, value in result.depths.items())
    if (clocks := winner.modem.clocks_per_sample) != result.given.modem.clocks_per_sample:
        text += f" It is smaller at {clocks:g} clocks a sample, which is faster than was asked."
    return text


def _margin(result: Result) -> str:
    if not result.winner.has_margin:
        return (
            "It keeps no margin for other seeds: it was allowed the whole of each limit. For a "
            "margin, give a tighter limit."
        )
    return (
        f"It keeps a margin for other seeds. The search plans to use {AIM:.0%} of each limit, and "
        f"accepts an NMSE within {STRICT.guarded:.0%} of its limit. A baseline may use all."
    )


def _counts(cost: Cost) -> list[str]:
    return ["unknown" if count is None else f"{count:,g}" for count in cost.figures.values()]


def _sizes(format: Format | None) -> str:
    if format is None:
        return "-"
    exponent = f" + {format.exponent_bits}e" if format.exponent_bits else ""
    return f"{format.bits}{exponent} ({format.integer_bits})"


def _row(check: Check, measured: Measurement) -> list[str]:
    loss = measured.loss
    return [
        str(check.sample.condition),
        f"{measured.point.bits:,}",
        f"{measured.reference.errors:,}",
        f"{loss.loss_db:+.3f}" if loss else "",
        f"{loss.low_db:+.3f} to {loss.high_db:+.3f}" if loss else "",
        *(
            "-" if x is None else f"{x:+.2f}"
            for x in (measured.nmse_loss_db, measured.symbol_loss_db)
        ),
        f"{measured.point.saturations:,}",
        check.verdict,
    ]
