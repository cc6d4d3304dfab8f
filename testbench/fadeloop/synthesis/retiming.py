"""Moving a wide product's register to where an ECP5 needs it.

A DSP48 multiplies 25 bits by 18, and an ECP5's multiplier only 18 by 18. Yosys builds a wider
product from two multipliers and an adder, and leaves the product's register after all three. Moved
to before that adder, it gives the same values on the same clocks.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

Cell = dict[str, Any]


def register_partial_products(module: dict[str, Any]) -> None:
    """In Yosys's JSON, for each adder that only multipliers feed and only one register reads."""
    cells = module["cells"]
    products = {bit for cell in _of_type(cells, "MULT18X18D") for bit in _bits(cell, "output")}
    readers: dict[Any, list[str]] = defaultdict(list)
    for name, cell in cells.items():
        for bit in _bits(cell, "input"):
            readers[bit].append(name)
    outside = {bit for port in module["ports"].values() for bit in port["bits"]}
    named = (bit for net in module["netnames"].values() for bit in net["bits"])
    new_bits = count(max(bit for bit in named if isinstance(bit, int)) + 1)

    for adder in list(_adders(cells)):
        made = {bit for cell in adder for bit in _bits(cell, "output")}
        taken = {bit for cell in adder for bit in _bits(cell, "input")} - made
        after = {name for bit in made for name in readers[bit] if cells[name] not in adder}
        registers = [cells[name] for name in sorted(after)]
        if not taken <= products or (made & outside) or not _is_one_register(registers, made):
            continue
        delayed = {bit: next(new_bits) for bit in sorted(taken)}
        for bit, later in delayed.items():
            pins = registers[0]["connections"] | {"DI": [bit], "Q": [later]}
            cells[f"partial_product${later}"] = registers[0] | {"connections": pins}
        sums = {each["connections"]["DI"][0]: each["connections"]["Q"][0] for each in registers}
        moved = delayed | sums
        for cell in adder:
            for bits in cell["connections"].values():
                bits[:] = [moved.get(bit, bit) for bit in bits]
        for name in after:
            del cells[name]


def _adders(cells: dict[str, Cell]) -> Iterator[list[Cell]]:
    """Each carry chain, from its lowest bits."""
    by_carry = {cell["connections"]["CIN"][0]: cell for cell in _of_type(cells, "CCU2C")}
    for cell in _of_type(cells, "CCU2C"):
        if isinstance(cell["connections"]["CIN"][0], str):  # a constant
            adder = [cell]
            while following := by_carry.get(adder[-1]["connections"]["COUT"][0]):
                adder.append(following)
            yield adder


def _is_one_register(cells: list[Cell], word: set[int]) -> bool:
    """Flip-flops with one clock and enable and no reset, each for another of those bits."""
    if not cells or any(cell["type"] != "TRELLIS_FF" for cell in cells):
        return False
    controls = [(cell["parameters"], cell["connections"] | {"DI": 0, "Q": 0}) for cell in cells]
    held = {cell["connections"]["DI"][0] for cell in cells}
    is_alike = all(each == controls[0] for each in controls)
    return is_alike and controls[0][1]["LSR"] == ["0"] and len(held & word) == len(cells)


def _of_type(cells: dict[str, Cell], kind: str) -> list[Cell]:
    return [cell for cell in cells.values() if cell["type"] == kind]


def _bits(cell: Cell, direction: str) -> list[int]:
    """Without the constants."""
    ports = (port for port, way in cell.get("port_directions", {}).items() if way == direction)
    return [
        bit for port in ports for bit in cell["connections"].get(port, ()) if isinstance(bit, int)
    ]
