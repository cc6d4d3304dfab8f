"""A wide product's netlist for the ECP5, with its register moved, against Python's own product."""

import json
from functools import cache

import pytest

from fadeloop.synthesis.retiming import register_partial_products
from fadeloop.synthesis.tools import yosys

WIDE = """
module top(input clk, enable, input signed [24:0] a, input signed [17:0] b,
           output reg signed [42:0] product);
  always @(posedge clk) if (enable) product <= a * b;
endmodule
"""


def signed(bits):
    return sum(bit << place for place, bit in enumerate(bits)) - (bits[-1] << len(bits))


def carry_cell(parameters, pin):
    """A CCU2C: two bits of an adder, each a table and a carry's multiplexer."""
    outputs, carry = {}, pin("CIN")
    for half in "01":
        table, injects = int(parameters[f"INIT{half}"], 2), parameters[f"INJECT1_{half}"] == "YES"
        address = sum(pin(name + half) << place for place, name in enumerate("ABCD"))
        propagates, generates = (table >> address) & 1, (table >> (address & 3)) & 1
        outputs[f"S{half}"] = propagates ^ (carry and not injects)
        carry = carry if propagates else int(generates and not injects)
    return outputs | {"COUT": carry}


def multiplier(parameters, pin):
    a, b = (
        signed([*(pin(f"{x}{n}") for n in range(18)), pin(f"{x}17") & pin(f"SIGNED{x}")])
        for x in "AB"
    )
    return {f"P{n}": ((a * b) >> n) & 1 for n in range(36)}


def settled(cells, known):
    """A function that gives any bit, from those of the inputs and the flip-flops."""
    logic = {"CCU2C": carry_cell, "MULT18X18D": multiplier}
    drivers = {
        bits[0]: (name, port)
        for name, cell in cells.items()
        for port, bits in cell["connections"].items()
        if cell["port_directions"][port] == "output"
    }

    @cache
    def outputs(name):
        kind, parameters, pins = (cells[name][key] for key in ("type", "parameters", "connections"))
        return logic[kind](parameters, lambda port: value(pins[port][0]))

    def value(bit):
        if isinstance(bit, str):
            return int(bit == "1")
        return known[bit] if bit in known else outputs(drivers[bit][0])[drivers[bit][1]]

    return value


@pytest.mark.slow
def test_the_register_comes_before_the_adder_and_the_product_is_the_same(tmp_path, rng):
    (tmp_path / "top.v").write_text(WIDE)
    yosys().run(tmp_path, "-p", "read_verilog top.v; synth_ecp5 -top top -json top.json")
    module = json.loads((tmp_path / "top.json").read_text())["modules"]["top"]
    register_partial_products(module)
    cells, ports = module["cells"], {name: each["bits"] for name, each in module["ports"].items()}
    registers = [each["connections"] for each in cells.values() if each["type"] == "TRELLIS_FF"]
    adders = [each["connections"] for each in cells.values() if each["type"] == "CCU2C"]
    assert adders
    assert not {each["DI"][0] for each in registers} & {
        x[s][0] for x in adders for s in ("S0", "S1")
    }

    state, expected = {each["Q"][0]: 0 for each in registers}, 0
    for _ in range(40):
        given = {
            name: rng.integers(0, 2, len(ports[name])).tolist() for name in ("a", "b", "enable")
        }
        inputs = {bit: x for name in given for bit, x in zip(ports[name], given[name], strict=True)}
        value = settled(cells, state | inputs)
        assert signed([value(bit) for bit in ports["product"]]) == expected
        state |= {x["Q"][0]: value(x["DI"][0]) for x in registers if value(x["CE"][0])}
        if given["enable"][0]:
            expected = signed(given["a"]) * signed(given["b"])
