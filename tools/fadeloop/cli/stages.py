"""`fadeloop stages`."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fadeloop.cli import console, options
from fadeloop.cli.subject import Estimator, load_modem, warn_if_not_buildable, warn_if_slow

if TYPE_CHECKING:
    from fadeloop.blocks.chain import Chain
    from fadeloop.blocks.ports import Port
    from fadeloop.systems.modem import Modem

_HEADINGS = ["stage", "wire", "format", "beats", "clocks", "order"]
_ORDER_WIDTH, _FORMAT_WIDTH = 40, 19
_CAPTION = (
    "The format complex 16.4 has 16 bits in each part, of which 4 lie before the binary point. "
    "The wire's beats, and the clocks that the stage needs, are for each sample of the signal."
)
_HOW = (
    "Put a block after a stage with --set stages.after.STAGE=FILE.py:NAME, or in its place with "
    "stages.replace.STAGE. It follows the stage's first wire; for another, name that wire. "
    "No stage may need more than hardware.clocks_per_sample, which is {:g}."
)


def stages(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """List the stages of the receiver and the transmitter, with each wire's format, order and rate.

    Example: fadeloop stages ofdm-eva --estimator ls
    """
    modem = load_modem(source, assignments, estimator)
    if is_buildable := not warn_if_not_buildable(modem):
        warn_if_slow(modem)
    chains = {"receiver": modem.receiver, "transmitter": modem.transmitter}
    listed = {side: list(_entries(modem, chain)) for side, chain in chains.items() if chain}
    if as_json:
        console.print_json({"estimator": modem.estimator, **listed})
        return
    for side, entries in listed.items():
        print(f"The {side}" + f", with {modem.estimator}" * (side == "receiver") + "\n")
        console.print_table(
            _HEADINGS, [[row for each in entries for row in _rows(each)]], prose=True
        )
        print()
    print(textwrap.fill(_CAPTION, 100))
    if "stages" in dict(modem.link.scenario):
        how = _HOW.format(modem.clocks_per_sample)
        print("\n" + textwrap.fill(how, 100, break_on_hyphens=False))
    if is_buildable:
        _print_size(modem)


def _print_size(modem: "Modem") -> None:
    from fadeloop.wordlength.cost import estimate

    if (cost := estimate(modem)).known:
        text = (
            f"By the cost model, the {'core' if modem.transmitter else 'receiver'} takes about "
            f"{round(cost.lut, -1):,.0f} LUTs, {cost.dsp} DSP48 and {cost.bram36:g} BRAM36. That "
            "leaves out the board's wrapper, and LUTs that only feed a carry chain. "
            "`fadeloop synth` counts them all."
        )
        print("\n" + textwrap.fill(text, 100))


def _entries(modem: "Modem", chain: "Chain") -> Iterator[dict[str, Any]]:
    """The first has the chain's own inputs as its outputs."""
    from fadeloop.hdl.pace import stage_loads
    from fadeloop.systems.stages.placement import ADC

    rates, loads = modem.rates(chain), stage_loads(modem, chain)
    own = {each.name for each in modem.own_stages}
    # A user's block says little of its beats, but leaves their order as it was.
    orders = {
        stage.wires[name]: port.description
        for stage in reversed(chain.stages)
        for name, port in (stage.block.inputs | stage.block.outputs).items()
        if not _is_added(stage.name, own)
    }

    def wire(name: str, port_name: str, port: "Port") -> dict[str, Any]:
        return {
            "wire": name,
            "port": port_name,
            "kind": port.kind,
            "fields": [field._asdict() for field in port.fields],
            "fraction_bits": port.fraction_bits,
            "beats_per_sample": rates.get(name),
            "order": orders.get(name, ""),
        }

    yield {
        "name": ADC if "samples" in chain.inputs else "",
        "own": False,
        "clocks_per_sample": None,
        "inputs": [],
        "outputs": [wire(name, name, port) for name, port in chain.inputs.items()],
    }
    for name, block, wires, _ in chain.stages:
        yield {
            "name": name,
            "own": name in own,
            "clocks_per_sample": loads.get(name),
            "inputs": [wire(wires[each], each, port) for each, port in block.inputs.items()],
            "outputs": [wire(wires[each], each, port) for each, port in block.outputs.items()],
        }


def _is_added(stage: str, own: set[str]) -> bool:
    return stage in own or stage.startswith(("to_", "from_"))


def _rows(entry: dict[str, Any]) -> Iterator[list[str]]:
    name = entry["name"] + " (yours)" * entry["own"]
    if len(entry["inputs"]) > 1:
        taken = ", ".join(each["wire"] for each in entry["inputs"])
        name += "\n" + textwrap.indent(textwrap.fill(f"takes {taken}", _FORMAT_WIDTH), "  ")
    clocks = _figure(entry["clocks_per_sample"])
    for each in entry["outputs"]:
        bits = each["fields"][0]["bits"]
        format = f"{each['kind']} {bits}.{bits - each['fraction_bits']}"
        if each["kind"] not in ("complex", "real"):
            format = textwrap.fill(each["kind"].removeprefix("the fields "), _FORMAT_WIDTH)
        beats = "1 a frame" if each["beats_per_sample"] == 0 else _figure(each["beats_per_sample"])
        order = textwrap.fill(each["order"], _ORDER_WIDTH)
        yield [name, each["wire"], format, beats, clocks, order]
        name = clocks = ""


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3g}"
