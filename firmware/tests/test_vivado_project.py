"""`fadeloop pluto build`, against a model of Vivado and of ADI's designs in vivado/."""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from fadeloop.firmware import boards
from fadeloop.firmware.boards import BOARDS
from fadeloop.firmware.vivado.project import Project
from fadeloop.testbench import designs, programs

MODEL = Path(__file__).with_name("vivado")
SMALL = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=16", "--estimator", "ls"]
BUILD = ["build", *SMALL, "--out", "out"]
OUT = Path("out")
AWKWARD = "a b [exit 3] $(touch ran) {\"';"
UNREAD_FILES = (
    *(f"projects/{each}/system_top.v" for each in ("pluto", "fmcomms2/zed")),
    *(f"projects/{each}/system_constr.xdc" for each in ("pluto", "fmcomms2/zed")),
    "projects/common/zed/zed_system_constr.xdc",
    "projects/common/xilinx/adi_fir_filter_constr.xdc",
    "projects/scripts/adi_env.tcl",
    "library/common/ad_iobuf.v",
)

# What each output repeats while the filters are off and the wrapper's paths are not switched.
PASSES = {
    **{f"fadeloop_0/rx_data_{part}": f"fadeloop_0/adc_data_{part}" for part in "iq"},
    **{f"fadeloop_0/dac_data_{part}": f"fadeloop_0/tx_data_{part}" for part in "iq"},
    **{
        f"{cell}/{kind}_out_{lane}": f"{cell}/{source}_{lane}"
        for cell, sources in {
            "rx_fir_decimator": ("data_in", "valid_in", "enable_in"),
            "tx_fir_interpolator": ("data_in", "dac_valid", "dac_enable"),
        }.items()
        for kind, source in zip(("data", "valid", "enable"), sources, strict=True)
        for lane in (0, 1)
    },
}


class Dump:
    def __init__(self, path):
        rows = [line.split() for line in Path(path).read_text().splitlines()]
        self.drivers = {row[1]: "".join(row[2:]) for row in rows if row[0] == "input"}
        self.files = {row[1] for row in rows if row[0] == "file"}
        self.properties = {" ".join(row[1:]) for row in rows if row[0] == "property"}

    def origin(self, pin):
        driver = self.drivers[pin]
        return self.origin(PASSES[driver]) if driver in PASSES else driver


def git(folder, *arguments):
    identity = "-c", "user.name=test", "-c", "user.email=test@localhost"
    return programs.run(["git", *identity, *arguments], folder).strip()


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.fixture(autouse=True)
def no_real_vivado(design, monkeypatch):
    """And one design for all, since its Verilog takes seconds."""

    def board(modem):
        assert designs.core(modem).configuration == design.core.configuration
        return design

    monkeypatch.setattr(designs, "board", board)
    folders = [each for each in os.get_exec_path() if not Path(each, "vivado").exists()]
    monkeypatch.setenv("PATH", os.pathsep.join(folders))


@pytest.fixture
def checkout(need, no_real_vivado, tmp_path, monkeypatch):
    """Puts the model on the PATH as `vivado`, and makes a local repository stand for ADI's."""
    for program in ("tclsh", "git", "make"):
        need(program)
    folder = shutil.copytree(MODEL / "checkout", tmp_path / "hdl")
    for name in UNREAD_FILES:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    for reference in ("pluto", "fmcomms2/zed"):
        (folder / "projects" / reference / "Makefile").write_text("lib:\n\t@echo libraries made\n")
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Reference"]):
        git(folder, *arguments)
    pin = {"repository": folder.as_uri(), "commit": git(folder, "rev-parse", "HEAD")}
    for name, board in BOARDS.items():
        monkeypatch.setitem(BOARDS, name, replace(board, reference=replace(board.reference, **pin)))

    vivado = tmp_path / "bin" / "vivado"
    vivado.parent.mkdir()
    vivado.write_text(f'#!/bin/sh\nexec tclsh {shlex.quote(str(MODEL / "vivado.tcl"))} "$@"\n')
    vivado.chmod(0o755)
    for name, value in {
        "PATH": f"{vivado.parent}{os.pathsep}{os.environ['PATH']}",
        "GIT_ALLOW_PROTOCOL": "file",
        "KEEP_LOOSE_NETS": "1",
        "SLACKS": "0.412 0.018",
        "VIVADO_VERSION": "2023.2",
        "EXPORT": "xsa",
        "STOCK_DESIGN": str(tmp_path / "stock.txt"),
    }.items():
        monkeypatch.setenv(name, value)
    return folder


def test_without_vivado_the_project_is_written_and_the_command_printed(pluto, design, tmp_path):
    record, _ = pluto(*BUILD, "--json")
    assert record["timing"] is record["xsa"] is None
    assert shlex.split(record["command"]) == ["sh", str(tmp_path / "out" / "build.sh")]
    assert sorted(map(Path, record["files"])) == sorted(OUT.iterdir())
    assert (OUT / "fadeloop_board.v").read_text() == design.verilog
    assert (
        f"_VALUE 0x{int(record['configuration'], 16):X}u" in (OUT / "fadeloop_core.h").read_text()
    )
    assert not any(str(tmp_path) in path.read_text() for path in OUT.iterdir())
    assert record["command"] in pluto(*BUILD)[0]


def test_bad_options_are_refused_before_anything_is_written(pluto):
    assert "plutoplus, zedboard" in pluto(*BUILD, "--board", "zed", status=2)[1]
    assert "has no projects/pluto/system_bd.tcl" in pluto(*BUILD, "--adi-hdl", ".", status=2)[1]
    assert not OUT.exists()


def test_the_reference_design_is_never_written_over(pluto, tmp_path):
    checkout = shutil.copytree(MODEL / "checkout", tmp_path / "hdl")
    reference = checkout / "projects" / "pluto"
    _, err = pluto(*BUILD, "--adi-hdl", checkout, "--out", reference, status=2)
    assert "ADI's own design" in err
    assert list(reference.iterdir()) == [reference / "system_bd.tcl"]


def test_an_overlay_that_a_gui_export_replaced_is_restored_and_the_export_kept(pluto):
    pluto(*BUILD)
    overlay = (OUT / "system_bd.tcl").read_text()
    (OUT / "system_bd.tcl").write_text("an export")
    pluto(*BUILD)
    assert (OUT / "system_bd.tcl").read_text() == overlay
    assert [path.read_text() for path in OUT.glob("earlier/*/system_bd.tcl")] == ["an export"]


def netlist_names(verilog, module, path):
    """The names that Vivado gives the registers and ports of an instance and all below it."""
    bodies = dict(re.findall(r"^module \\?([^\s(]+)(.*?)^endmodule", verilog, re.M | re.S))

    def below(module, path):
        body = bodies[module]
        yield from (f"{path}/{name}_reg" for name in set(re.findall(r"\b(\w+) <= ", body)))
        for child, instance in re.findall(r"^  \\?(fadeloop_\S+) +(\S+) +\($", body, re.M):
            yield from below(child, f"{path}/{instance}")

    ports = re.findall(r"put wire (?:\S+ )?(\w+)", bodies[module])
    return list(below(module, f"{path}/inst")), [f"{path}/{port}" for port in ports]


def test_every_pattern_of_the_constraints_finds_what_it_is_meant_for(design):
    files = Project(BOARDS["pluto"], trim=True).files(design)
    verilog = files["fadeloop_socket.v"] + files["fadeloop_board.v"]
    cells, pins = netlist_names(verilog, "fadeloop_socket", "i_system_wrapper/system_i/fadeloop_0")
    found = {"cells": [], "pins": []}
    for kind, pattern in re.findall(r"get_(cells|pins) .*? =~ (\S+?)}", files["crossings.xdc"]):
        matches = [
            name for name in (cells if kind == "cells" else pins) if fnmatchcase(name, pattern)
        ]
        assert matches, pattern
        found[kind] += matches
    assert [pin.rpartition("/")[2] for pin in found["pins"]] == ["aclk", "l_clk"]

    # Both stages of every one of Amaranth's synchronisers, wherever it is, and nothing else.
    second_stages = [
        name for name in cells if name.endswith("/stage1_reg") and "/core/" not in name
    ]
    assert len(second_stages) >= 3 * 3 + 2
    stages = [name.replace("stage1", f"stage{i}") for name in second_stages for i in (0, 1)]
    assert sorted(found["cells"]) == sorted(stages)


@pytest.mark.slow
def test_the_socket_fits_the_wrapper(need, pluto):
    need("iverilog")
    pluto(*BUILD)
    sources = "fadeloop_socket.v", "fadeloop_board.v"
    command = ["iverilog", "-g2005", "-Wportbind", "-Wimplicit", "-s", "fadeloop_socket", *sources]
    assert programs.run([*command, "-t", "null"], OUT) == ""


@pytest.mark.slow
@pytest.mark.parametrize("keep_loose_nets", "01")
@pytest.mark.parametrize(
    ("board", "part", "packer", "to_dac", "read_strobe", "changed"),
    [
        (
            *("pluto", "xc7z010clg225-1", "cpack"),
            *(["axi_ad9361/dac_data_i0", "axi_ad9361/dac_data_q0"], "logic_or/Op1", {}),
        ),
        (
            *("zedboard", "xc7z020clg484-1", "util_ad9361_adc_pack"),
            ["axi_ad9361_dac_fifo/din_data_0", "axi_ad9361_dac_fifo/din_data_1"],
            "util_ad9361_dac_upack/fifo_rd_en",
            {"axi_ad9361_dac_fifo/din_valid_in_0": "axi_ad9361_dac_fifo/din_valid_0"},
        ),
    ],
)
def test_the_overlay_is_the_stock_design_until_a_path_is_switched(
    pluto, checkout, monkeypatch, keep_loose_nets, board, part, packer, to_dac, read_strobe, changed
):
    monkeypatch.setenv("KEEP_LOOSE_NETS", keep_loose_nets)
    pluto(*BUILD, "--board", board, "--adi-hdl", checkout)
    stock, built = Dump("stock.txt"), Dump(OUT / "design.txt")

    kept = stock.drivers.keys() & built.drivers.keys()
    mailbox = {
        f"axi_ad9361/up_{way}_gpio_in": f"fadeloop_0/{way}_gpio_in" for way in ("adc", "dac")
    }
    moved = {pin: built.origin(pin) for pin in kept if built.origin(pin) != stock.origin(pin)}
    assert moved == mailbox | changed
    gone = {pin.partition("/")[0] for pin in stock.drivers.keys() - kept}
    filters = {"rx_fir_decimator", "tx_fir_interpolator", "decim_slice", "interp_slice"}
    assert gone == (filters if board == "pluto" else set())

    switched = [built.drivers[pin] for pin in (f"{packer}/fifo_wr_data_{i}" for i in (0, 1))]
    switched += [built.drivers[pin] for pin in to_dac]
    assert switched == [f"fadeloop_0/{way}_data_{each}" for way in ("rx", "dac") for each in "iq"]
    for port, peer in {
        "aclk": "axi_ad9361/s_axi_aclk",
        "aresetn": "axi_ad9361/s_axi_aresetn",
        "l_clk": f"{packer}/clk",
        "l_rst": f"{packer}/reset",
        "adc_valid": f"{packer}/fifo_wr_en",
        "dac_valid": read_strobe,
    }.items():
        assert built.drivers[f"fadeloop_0/{port}"] == stock.origin(peer)
    for port in ("adc_gpio_out", "dac_gpio_out"):
        assert built.drivers[f"fadeloop_0/{port}"] == f"axi_ad9361/up_{port}"

    assert {"crossings.xdc", "fadeloop_board.v", "system_top.v", "system_constr.xdc"} <= built.files
    assert "adi_fir_filter_constr.xdc" not in built.files
    assert f"project part {part}" in built.properties
    assert any("_DISABLE" in each for each in built.properties) == (board == "pluto")
    assert git(checkout, "status", "--porcelain") == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "error"),
    [
        ("system_bd.tcl", "cpack/enable_1", "cpack/enable_9", "has no cpack/enable_9"),
        ("system_bd.tcl", "adc_enable_q0", "adc_data_q0", "differ in width"),
        ("system_bd.tcl", "axi_ad9361/dac_valid_i0   logic_or/Op1", "", "drives logic_or/Op1"),
        ("system_bd.tcl", "logic_or/Op1", "logic_or/Res", "driven twice"),
        ("fadeloop_socket.v", "POLARITY ACTIVE_HIGH", "", "differ in polarity"),
    ],
)
def test_the_model_catches_a_planted_fault(pluto, checkout, file, old, new, error):
    record, _ = pluto(*BUILD, "--adi-hdl", checkout, "--json")
    edit(OUT / file, old, new)
    result = subprocess.run(record["command"], shell=True, capture_output=True, text=True)
    assert result.returncode == 1
    assert error in result.stdout


@pytest.mark.slow
def test_the_pinned_commit_is_fetched_once_and_timing_is_reported(pluto, checkout):
    (checkout / "projects" / "pluto" / "system_bd.tcl").write_text("error {a later commit}")
    git(checkout, "commit", "-am", "Later")
    record, err = pluto(*BUILD, "--json")
    slacks = {"setup_slack_ns": 0.412, "hold_slack_ns": 0.018, "pulse_width_slack_ns": 1.25}
    assert record["timing"] == {"met": True, **slacks}
    assert Path(record["xsa"]).is_file()
    assert "Warning" not in err
    assert "libraries made" in (OUT / "build.log").read_text()
    trimmed = {each for each in Dump(OUT / "design.txt").properties if "_DISABLE" in each}
    assert "axi_ad9361 CONFIG.DAC_DDS_DISABLE 1" in trimmed
    assert not any("DATAFORMAT" in each or "DATAPATH" in each for each in trimmed)

    shutil.rmtree(checkout)
    assert "setup 0.412 ns" in pluto(*BUILD, "--no-trim")[0]
    assert not any("_DISABLE" in each for each in Dump(OUT / "design.txt").properties)


@pytest.mark.slow
@pytest.mark.parametrize("slacks", ["-0.130 0.018", "0.412 -0.002"])
def test_missed_timing_fails_and_an_earlier_result_does_not_hide_it(
    pluto, checkout, monkeypatch, slacks
):
    good = Path(pluto(*BUILD, "--json")[0]["xsa"])
    monkeypatch.setenv("SLACKS", slacks)
    record, err = pluto(*BUILD, "--json", status=1)
    timing = record["timing"]
    assert f"{timing['setup_slack_ns']:.3f} {timing['hold_slack_ns']:.3f}" == slacks
    assert not timing["met"]
    assert record["xsa"] is None
    assert "misses timing" in err
    assert not good.exists()
    assert len(list(OUT.glob(f"earlier/*/*.sdk/{good.name}"))) == 1
    monkeypatch.setenv("VIVADO_VERSION", "2025.1")
    assert "misses timing" not in pluto(*BUILD, status=1)[1]


@pytest.mark.slow
def test_another_vivado_is_refused_before_anything_is_fetched(pluto, checkout, monkeypatch):
    monkeypatch.setenv("VIVADO_VERSION", "2025.1")
    for text in (pluto(*BUILD, status=1)[1], (OUT / "build.log").read_text()):
        assert "this is Vivado 2025.1, and the ADALM-Pluto's design is for 2023.2" in text
        assert "ADI_IGNORE_VERSION_CHECK=1" in text
    assert not (OUT / "adi-hdl").exists()
    monkeypatch.setenv("ADI_IGNORE_VERSION_CHECK", "1")
    assert "Warning: this is Vivado 2025.1" in pluto(*BUILD)[1]


@pytest.mark.slow
def test_a_failed_library_or_fetch_is_quoted(pluto, checkout):
    (log := checkout / "axi_dmac_ip.log").write_text("INFO: a step\nERROR: no licence\nINFO: end\n")
    makefile = checkout / "projects" / "pluto" / "Makefile"
    makefile.write_text(f"lib:\n\t@echo ... FAILED; echo For details see {log}; false\n")
    assert f"ERROR: no licence (from {log})" in pluto(*BUILD, "--adi-hdl", checkout, status=1)[1]
    makefile.write_text("")
    assert "No rule to make target" in pluto(*BUILD, "--adi-hdl", checkout, status=1)[1]
    shutil.rmtree(checkout)
    assert "failed: fatal: " in pluto(*BUILD, status=1)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "trim", "advice"),
    [
        ("ERROR: [Place 30-487] too few slices", "--no-trim", "try --trim, or a smaller core"),
        ("ERROR: [Route 35-2] overlapping nodes", "--trim", "try a smaller core"),
        ("ERROR: [DRC UTLZ-1] too few DSPs", "--trim", "try a smaller core"),
        ("ERROR: [Common 17-39] 'route_design' failed", "--trim", "try a smaller core"),
        ("ERROR: [Common 17-345] no licence", "--trim", None),
    ],
)
def test_a_failure_to_place_or_route_gets_advice(pluto, checkout, monkeypatch, error, trim, advice):
    monkeypatch.setenv("RUN_ERROR", error)
    _, err = pluto(*BUILD, trim, "--adi-hdl", checkout, status=1)
    assert error in err
    assert advice in err if advice else "smaller" not in err


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, board in BOARDS.items() if board.reference.patch])
def test_a_clone_is_built_on_the_users_own_checkout(pluto, checkout, monkeypatch, name):
    board = BOARDS[name]
    reference, arguments = board.reference, (*BUILD, "--board", name)
    monkeypatch.setenv("VIVADO_VERSION", reference.vivado)
    monkeypatch.setenv("EXPORT", reference.export.partition(".")[2])
    _, err = pluto(*arguments, "--adi-hdl", checkout, status=1 if name == "plutoplus" else 2)
    assert reference.patch.repository in err
    assert "is not fetched for you" in pluto(*arguments, status=1)[1]

    edited = shutil.copytree(checkout, Path("edited"))
    design = edited / reference.folder
    shutil.copytree(checkout / "projects" / "pluto", design, dirs_exist_ok=True)
    (design / "system_project.tcl").write_text(board.part + "\n")
    record, _ = pluto(*arguments, "--adi-hdl", edited, "--json")
    assert Path(record["xsa"]).is_file()
    assert record["trim"] == board.part.startswith("xc7z010")
    assert f"project part {board.part}" in Dump(OUT / "design.txt").properties


def test_a_new_board_is_one_folder(pluto, monkeypatch):
    folder = shutil.copytree(Path(boards.__file__).parent, Path("boards"))
    (folder / "my-radio").mkdir()
    keys = 'like = "pluto"\ntitle = "Mine"\npart = "xc7z010clg400-2"\nfirmware.name = "mine"\n'
    (folder / "my-radio" / "board.toml").write_text(keys)
    monkeypatch.setitem(BOARDS, "my-radio", boards.read_boards(folder)["my-radio"])
    out, _ = pluto(*BUILD, "--board", "my-radio")
    assert "fadeloop_my_radio.sdk/system_top.xsa --firmware mine.frm" in out
    assert "xc7z010clg400-2" in (OUT / "system_project.tcl").read_text()
    assert "fadeloop_delete rx_fir_decimator" in (OUT / "system_bd.tcl").read_text()


@pytest.mark.slow
def test_an_edited_reference_design_is_named_as_the_cause(pluto, checkout):
    edit(checkout / "projects" / "pluto" / "system_bd.tcl", "decim_slice", "xlslice_0")
    _, err = pluto(*BUILD, "--adi-hdl", checkout, status=1)
    assert f"differs from commit {BOARDS['pluto'].reference.commit}" in err
    assert "the reference design has no decim_slice" in err


@pytest.mark.slow
def test_paths_stay_text(pluto, checkout, tmp_path):
    moved = checkout.rename(f"hdl {AWKWARD}")
    record, err = pluto(*BUILD, "--adi-hdl", moved, "--out", AWKWARD, "--json")
    assert "paths with spaces" in err
    subprocess.run(record["command"], shell=True, check=True, capture_output=True)
    assert Path(record["xsa"]).is_file()
    assert not list(tmp_path.rglob("ran"))
