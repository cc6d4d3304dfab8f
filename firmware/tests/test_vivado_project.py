"""`pluto build` and `pluto check`, against a model of Vivado and of ADI's designs in vivado/."""

import os
import re
import shutil
import subprocess
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from fadeloop.firmware import boards
from fadeloop.firmware.boards import BOARDS
from fadeloop.firmware.vivado.project import project_files
from fadeloop.testbench import designs, programs

MODEL = Path(__file__).with_name("vivado")
SMALL = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=16", "--estimator", "ls"]
BUILD = ["build", *SMALL, "--out", "out"]
OUT = Path("out")
AWKWARD = "a b [exit 3] $(touch ran) {\"';"
# Each vendor's folder, and the name and part that its system_project.tcl gives, from their sources.
VENDORS = {
    "pluto": ("pluto", "pluto", "xc7z010clg225-1"),
    "plutoplus": ("pluto", "pluto", "xc7z010clg400-1"),
    "antsdr-e200": ("e200", "e200", "xc7z020clg400-2"),
    "antsdr-e310": ("ant", "ant", "xc7z020clg400-2"),
    "antsdr-e310v2": ("e310v2", "e310v2", "xc7z020clg400-2"),
    "libresdr": ("libre", "libre", "xc7z020clg400-2"),
    "zedboard": ("fmcomms2/zed", "fmcomms2_zed", "xc7z020clg484-1"),
}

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


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


class Vendor:
    """A board's project in the model of a vendor's HDL, with our files put in by their page."""

    def __init__(self, board, files=OUT, top="hdl"):
        folder, name, part = VENDORS[board]
        top = shutil.copytree(MODEL / "checkout", Path(top).absolute())
        (top / "projects/common/xilinx").mkdir(parents=True)
        (top / "projects/common/xilinx/adi_fir_filter_constr.xdc").touch()
        self.folder = top / "projects" / folder
        if not self.folder.exists():
            shutil.copytree(top / "projects/pluto", self.folder)
        (self.folder / "system_project.tcl").write_text(
            "set ad_hdl_dir $::env(HDL)\n"
            "source $ad_hdl_dir/projects/scripts/adi_project_xilinx.tcl\n"
            "source $ad_hdl_dir/projects/scripts/adi_board.tcl\n"
            f"adi_project_create {name} {part}\n"
            f"adi_project_run {name} {'hdf' if board == 'plutoplus' else 'xsa'}\n"
        )
        self.settings = {"HDL": str(top), "KEEP_LOOSE_NETS": "1", "SLACKS": "0.412 0.018"}
        (self.line,) = re.findall("^ +(source .*)", (files / "BUILD.md").read_text(), re.M)
        shutil.copytree(files, self.folder / "fadeloop")
        with (self.folder / "system_bd.tcl").open("a") as script:
            print(self.line, file=script)

    def build(self, **settings):
        """Whether Vivado succeeded."""
        command = "tclsh", MODEL / "vivado.tcl", "-mode", "batch", "-source", "system_project.tcl"
        environment = os.environ | self.settings | settings
        with (self.folder / "vivado.log").open("w") as log:
            done = subprocess.run(command, cwd=self.folder, env=environment, stdout=log)
        return done.returncode == 0


@pytest.fixture(autouse=True)
def one_design(design, monkeypatch):
    """Its Verilog takes seconds."""

    def board(modem):
        assert designs.core(modem).configuration == design.core.configuration
        return design

    monkeypatch.setattr(designs, "board", board)


@pytest.fixture
def vendor(need, pluto):
    need("tclsh")

    def start(board="pluto", *options):
        pluto(*BUILD, "--board", board, *options)
        return Vendor(board)

    return start


def test_only_our_files_are_written_and_vivado_is_never_started(
    pluto, design, tmp_path, monkeypatch
):
    (vivado := tmp_path / "vivado").write_text("#!/bin/sh\ntouch started\n")
    vivado.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    record, err = pluto(*BUILD, "--json")
    assert f"does not start Vivado. To make the bitstream, follow {record['instructions']}." in err
    assert not list(tmp_path.rglob("started"))
    assert record["command"] is record["timing"] is record["xsa"] is None
    assert sorted(map(Path, record["files"])) == sorted(OUT.iterdir())
    scripts = [path.name for path in OUT.iterdir() if path.suffix not in (".v", ".c", ".h")]
    assert sorted(scripts) == ["BUILD.md", "crossings.xdc", "fadeloop.tcl"]
    assert record["adi_hdl_commit"] in Path(record["instructions"]).read_text()
    assert (OUT / "fadeloop_board.v").read_text() == design.verilog
    assert (
        f"_VALUE 0x{int(record['configuration'], 16):X}u" in (OUT / "fadeloop_core.h").read_text()
    )
    assert not any(str(tmp_path) in path.read_text() for path in OUT.iterdir())


def test_bad_options_are_refused_before_anything_is_written(pluto):
    assert "plutoplus, zedboard" in pluto(*BUILD, "--board", "zed", status=2)[1]
    assert "has no projects/pluto/system_bd.tcl" in pluto(*BUILD, "--adi-hdl", ".", status=2)[1]
    assert not OUT.exists()


def test_the_vendors_files_are_never_touched(pluto, tmp_path):
    checkout = shutil.copytree(MODEL / "checkout", tmp_path / "hdl")
    reference = checkout / "projects" / "pluto"
    _, err = pluto(*BUILD, "--adi-hdl", checkout, "--out", reference, status=2)
    assert "ADI's own design" in err
    assert str(reference / "system_bd.tcl") in pluto(*BUILD, "--adi-hdl", checkout)[0]
    assert list(reference.iterdir()) == [reference / "system_bd.tcl"]
    pluto(*BUILD, "--out", reference)
    assert (reference / "system_bd.tcl").exists()


def test_the_scripts_of_an_earlier_release_are_set_aside(pluto):
    old = "build.sh", "overlay.tcl", "system_bd.tcl", "system_project.tcl"
    OUT.mkdir()
    for name in old:
        (OUT / name).write_text("fadeloop_source_reference")
    pluto(*BUILD)
    assert sorted(path.name for path in OUT.glob("earlier/*/*")) == list(old)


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
    files = project_files(BOARDS["pluto"], design, trim=True)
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


@pytest.mark.parametrize(
    ("board", "keep_loose_nets"),
    [*((name, "1") for name in BOARDS), ("pluto", "0"), ("zedboard", "0")],
)
def test_each_board_keeps_its_stock_design_until_a_path_is_switched(
    pluto, vendor, board, keep_loose_nets
):
    packer, read_strobe, changed = "cpack", "logic_or/Op1", {}
    to_dac = "axi_ad9361/dac_data_i0", "axi_ad9361/dac_data_q0"
    if board == "zedboard":
        packer, read_strobe = "util_ad9361_adc_pack", "util_ad9361_dac_upack/fifo_rd_en"
        changed = {"axi_ad9361_dac_fifo/din_valid_in_0": "axi_ad9361_dac_fifo/din_valid_0"}
        to_dac = "axi_ad9361_dac_fifo/din_data_0", "axi_ad9361_dac_fifo/din_data_1"
    project = vendor(board)
    assert project.build(KEEP_LOOSE_NETS=keep_loose_nets)
    stock, built = Dump(project.folder / "stock.txt"), Dump(project.folder / "design.txt")

    kept = stock.drivers.keys() & built.drivers.keys()
    mailbox = {
        f"axi_ad9361/up_{way}_gpio_in": f"fadeloop_0/{way}_gpio_in" for way in ("adc", "dac")
    }
    moved = {pin: built.origin(pin) for pin in kept if built.origin(pin) != stock.origin(pin)}
    assert moved == mailbox | changed
    gone = {pin.partition("/")[0] for pin in stock.drivers.keys() - kept}
    filters = {"rx_fir_decimator", "tx_fir_interpolator", "decim_slice", "interp_slice"}
    assert gone == (set() if board == "zedboard" else filters)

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

    assert built.files == {"crossings.xdc", "fadeloop_board.v", "fadeloop_socket.v"}
    assert "system.bd synth_checkpoint_mode Hierarchical" in built.properties
    assert "impl_1 strategy Performance_ExplorePostRoutePhysOpt" in built.properties
    trimmed = {each for each in built.properties if "_DISABLE" in each}
    assert ("axi_ad9361 CONFIG.DAC_DDS_DISABLE 1" in trimmed) == board.startswith("pluto")
    assert not any("DATAFORMAT" in each or "DATAPATH" in each for each in trimmed)

    record, _ = pluto("check", project.folder, "--json")
    slacks = {"setup_slack_ns": 0.412, "hold_slack_ns": 0.018, "pulse_width_slack_ns": 1.25}
    assert record["timing"] == {"met": True, **slacks}
    assert Path(record["xsa"]) == project.folder / BOARDS[board].reference.result
    assert BOARDS[board].reference.folder == f"projects/{VENDORS[board][0]}"


@pytest.mark.parametrize(
    ("ours", "theirs", "edits", "cause"),
    [
        ("pluto", "zedboard", (), "is fmcomms2_zed for xc7z020clg484-1, not pluto for"),
        ("pluto", "plutoplus", (), "is pluto for xc7z010clg400-1, not pluto for xc7z010clg225-1"),
        ("antsdr-e200", "libresdr", (), "is libre for xc7z020clg400-2, not e200"),
        ("pluto", "pluto", ("decim_slice", "xlslice_0"), "the design has no decim_slice"),
        ("pluto", "pluto", ("logic_or", "gate"), "the design has no logic_or/Op1"),
        (
            *("pluto", "pluto"),
            ("rx_fir_decimator/valid_out_0 cpack", "axi_ad9361/adc_valid_i1 cpack"),
            "rx_fir_decimator/valid_out_0 does not drive cpack/fifo_wr_en",
        ),
    ],
)
def test_a_design_that_it_does_not_know_is_refused_and_left_as_it_was(
    need, pluto, ours, theirs, edits, cause
):
    need("tclsh")
    pluto(*BUILD, "--board", ours)
    project = Vendor(theirs)
    if edits:
        edit(project.folder / "system_bd.tcl", *edits)
    assert not project.build()
    dumps = [(project.folder / name).read_text() for name in ("stock.txt", "after_system_bd.txt")]
    assert dumps[0] == dumps[1]
    (line,) = pluto("check", project.folder, status=1)[1].splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("{stock}", "it never ran fadeloop.tcl"),
        ("{line}\n{stock}", "no block design is open"),
        ("{stock}{line}\n{line}", "sourced twice"),
        ("error {{ERROR: vivado version mismatch}}", "version mismatch"),
    ],
)
def test_a_line_that_is_missing_or_misplaced_is_named(pluto, vendor, script, cause):
    project = vendor()
    path = project.folder / "system_bd.tcl"
    stock = path.read_text().replace(project.line, "")
    path.write_text(script.format(stock=stock, line=project.line))
    project.build()
    assert cause in pluto("check", project.folder, status=1)[1]


@pytest.mark.parametrize(
    ("file", "old", "new", "error"),
    [
        ("fadeloop.tcl", "q0  cpack/enable_1", "q0 cpack/enable_9", "has no cpack/enable_9"),
        ("fadeloop.tcl", "adc_enable_q0", "adc_data_q0", "differ in width"),
        ("fadeloop.tcl", "axi_ad9361/dac_valid_i0   logic_or/Op1", "", "drives logic_or/Op1"),
        ("fadeloop.tcl", "i0   logic_or/Op1", "i0 logic_or/Res", "driven twice"),
        ("fadeloop_socket.v", "POLARITY ACTIVE_HIGH", "", "differ in polarity"),
    ],
)
def test_the_model_catches_a_planted_fault(vendor, file, old, new, error):
    project = vendor()
    edit(project.folder / "fadeloop" / file, old, new)
    assert not project.build()
    assert error in (project.folder / "vivado.log").read_text()


@pytest.mark.parametrize("slacks", ["-0.130 0.018", "0.412 -0.002"])
def test_missed_timing_fails_and_an_earlier_result_does_not_hide_it(pluto, vendor, slacks):
    project = vendor()
    assert project.build()
    assert "setup 0.412 ns" in pluto("check", project.folder)[0]
    assert not project.build(SLACKS=slacks)
    record, err = pluto("check", project.folder, "--json", status=1)
    timing = record["timing"]
    assert f"{timing['setup_slack_ns']:.3f} {timing['hold_slack_ns']:.3f}" == slacks
    assert (timing["met"], record["xsa"]) == (False, None)
    assert "misses timing" in err
    assert pluto("pack", project.folder, "--firmware", "pluto.frm", status=1)[1] == err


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
def test_a_failure_to_place_or_route_gets_advice(pluto, vendor, error, trim, advice):
    project = vendor("pluto", trim)
    assert not project.build(RUN_ERROR=error)
    _, err = pluto("check", project.folder, status=1)
    assert error in err
    assert advice in err if advice else "smaller" not in err


def test_a_folder_with_no_finished_build_is_explained(pluto, vendor):
    project = vendor()
    assert "is not a folder" in pluto("check", "absent", status=2)[1]
    assert "has not built a project there" in pluto("check", project.folder, status=2)[1]
    assert project.build()
    (project.folder / "timing_impl.log").unlink()
    assert "no timing summary" in pluto("check", project.folder, status=1)[1]
    shutil.rmtree(project.folder / "pluto.sdk")
    assert "still running, or was stopped" in pluto("check", project.folder, status=1)[1]


def test_a_wrong_folder_is_told_from_a_project_that_is_not_built(pluto, vendor):
    project = vendor()
    assert "build it first" in pluto("check", project.folder, status=2)[1]
    assert "fadeloop's own files" in pluto("check", OUT, status=2)[1]
    assert "such as hdl/projects/pluto" in pluto("check", "hdl", status=2)[1]


def test_a_result_older_than_our_files_gets_a_warning(pluto, vendor):
    project = vendor()
    assert project.build()
    record, err = pluto("check", project.folder, "--json")
    assert err == ""
    later = Path(record["xsa"]).stat().st_mtime + 60
    os.utime(project.folder / "fadeloop/fadeloop_board.v", (later, later))
    assert "fadeloop_board.v is newer than" in pluto("check", project.folder)[1]
    assert "make clean" in pluto("pack", project.folder, "--firmware", "absent.frm", status=2)[1]


def test_files_written_into_the_project_need_no_copying(pluto):
    assert "Copy that folder" in pluto(*BUILD)[0]
    steps, _ = pluto(*BUILD, "--out", "hdl/projects/pluto/fadeloop")
    assert "Copy" not in steps
    assert "End hdl/projects/pluto/system_bd.tcl with" in steps


def test_a_new_board_is_one_folder(pluto, monkeypatch):
    folder = shutil.copytree(Path(boards.__file__).parent, Path("boards"))
    (folder / "my-radio").mkdir()
    keys = 'like = "pluto"\ntitle = "Mine"\npart = "xc7z010clg400-2"\nfirmware.name = "mine"\n'
    (folder / "my-radio" / "board.toml").write_text(keys)
    monkeypatch.setitem(BOARDS, "my-radio", boards.read_boards(folder)["my-radio"])
    pluto(*BUILD, "--board", "my-radio")
    assert "pack projects/pluto --firmware mine.frm" in (OUT / "BUILD.md").read_text()
    assert "xc7z010clg400-2" in (OUT / "fadeloop.tcl").read_text()
    assert "rx_fir_decimator" in (OUT / "fadeloop.tcl").read_text()


def test_paths_stay_text(need, pluto, tmp_path):
    need("tclsh")
    pluto(*BUILD, "--out", AWKWARD)
    project = Vendor("pluto", Path(AWKWARD), f"hdl {AWKWARD}")
    assert project.build()
    assert Path(pluto("check", project.folder, "--json")[0]["xsa"]).is_file()
    assert not list(tmp_path.rglob("ran"))
