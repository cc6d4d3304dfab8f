"""The files of `fadeloop verilog` and `fadeloop vectors`, as other tools meet them."""

import json
import re
import sys
from pathlib import Path

import pytest

from fadeloop.cli import main
from fadeloop.testbench import programs

from .cases import PLANTED as CASE


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    assert main(["verilog", *CASE.options, f"--out={folder}"]) == 0
    assert main(["vectors", *CASE.options, f"--out={folder}"]) == 0
    return folder, json.loads((folder / "vectors.json").read_text())["blocks"]


def test_no_file_holds_a_path(exported):
    folder, blocks = exported
    assert len(list(folder.glob("*.v"))) >= len(blocks)
    for file in filter(Path.is_file, folder.iterdir()):
        text = file.read_text()
        assert not re.search(r"/(home|usr|tmp|opt)/|\.py\b", text), file.name
        for place in (folder, Path(__file__).parents[2], sys.prefix):
            assert str(place) not in text, file.name


def test_every_port_points_the_way_that_its_design_says(exported):
    folder, blocks = exported
    for block in blocks:
        top = (folder / f"fadeloop_{block['name']}.v").read_text().split("endmodule")[0]
        declared = re.findall(
            r"^  (input|output) +(?:wire|reg) (?:\S+ )*?(\w+),?(?:  //.*)?$", top, re.M
        )
        due = {"saturated": "output"} | dict.fromkeys(["clk", "rst", *block["settings"]], "input")
        for side, along, back in (("inputs", "input", "output"), ("outputs", "output", "input")):
            for name in (port["port"] for port in block[side]):
                due |= {f"{name}_data": along, f"{name}_valid": along, f"{name}_ready": back}
        assert {name: way for way, name in declared} == due, block["name"]


def test_a_block_has_the_same_text_alone_and_in_the_core(exported):
    folder, _ = exported
    alone = re.search(
        r"module fadeloop_fft(.*?endmodule)", (folder / "fadeloop_fft.v").read_text(), re.S
    )
    assert f"datapath__fft__block{alone[1]}" in (folder / "fadeloop_core.v").read_text()


@pytest.mark.slow
def test_each_file_is_verilog_2005_by_itself(exported, need):
    need("iverilog")
    folder, _ = exported
    for module in (file.stem for file in folder.glob("*.v")):
        strict = "-g2005", "-gno-xtypes", "-Wimplicit", "-Wportbind", "-Wselect-range"
        assert not programs.run(
            ["iverilog", *strict, "-tnull", "-s", module, f"{module}.v"], folder
        )


@pytest.mark.slow
def test_readmemh_loads_every_vector_file(exported, need, tmp_path):
    need("iverilog")
    folder, blocks = exported
    ports = [port for block in blocks for port in block["inputs"] + block["outputs"]]
    memories = [f"reg [{p['bits'] - 1}:0] m{i} [0:{p['words'] - 1}];" for i, p in enumerate(ports)]
    loads = [
        f'$readmemh("{p["file"]}", m{i}); for (n = 0; n < {p["words"]}; n = n + 1) '
        f'$display("%0d", m{i}[n]);'
        for i, p in enumerate(ports)
    ]
    lines = "module load; integer n;", *memories, "initial begin", *loads, "end endmodule"
    (tmp_path / "load.v").write_text("\n".join(lines))
    programs.run(["iverilog", "-g2005", "-o", "load", "load.v"], tmp_path)

    # A file that is too short, too long or too wide would add a warning or an x to these lines.
    printed = programs.run(["vvp", tmp_path / "load"], folder).splitlines()
    words = (word for port in ports for word in (folder / port["file"]).read_text().split())
    assert printed == [str(int(word, 16)) for word in words]
