"""`fadeloop verify` fails, and says why, when the Verilog is wrong."""

import re

import pytest

from fadeloop.cli import main

from .cases import SMALL

BLOCK, MODULE = "demapper", "fadeloop_demapper"

# Goes around the real demapper, and lets a test tamper with its output stream.
WRAPPER = """
module fadeloop_demapper(
  input clk, rst, i_valid, o_ready, input [11:0] i_data,
  output i_ready, o_valid, saturated, output [12:0] o_data
);
  wire valid;
  wire [12:0] data;
  reg [31:0] sent, chosen [0:0];
  initial $readmemh("{choice}", chosen);
  wire [31:0] fault = chosen[0];
  always @(posedge clk) sent <= rst ? 0 : sent + (o_valid & o_ready);
  sound inner(
    .clk(clk), .rst({rst}), .i_valid(i_valid), .i_ready(i_ready), .i_data(i_data),
    .o_valid(valid), .o_ready({ready}), .o_data(data)
  );
  assign saturated = {saturated};
  assign o_valid = {valid};
  assign o_data = {data};
endmodule
"""
FAULTS = {
    "none": {"rst": "rst", "ready": "o_ready", "valid": "valid", "data": "data", "saturated": "0"},
    "wrong bit": {"data": "data ^ (sent == 200 ? 4 : 0)"},
    "hangs": {"valid": "valid && sent < 150", "ready": "o_ready && sent < 150"},
    "one too many": {"valid": "valid || sent == ALL"},
    "x in data": {"data": "sent == 9 ? {data[12:1], 1'bx} : data"},
    "x in valid": {"valid": "sent == 9 ? 1'bx : valid"},
    "unsteady": {"data": "o_ready ? data : ~data"},
    "valid waits for ready": {"valid": "valid && o_ready"},
    "deaf to reset": {"rst": "1'b0"},
    "false alarm": {"saturated": "sent == 9"},
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The demapper's Verilog, and the beats that are due from it."""
    folder = tmp_path_factory.mktemp("sound")
    assert main(["verilog", *SMALL.options, f"--block={BLOCK}", f"--out={folder}"]) == 0
    assert main(["vectors", *SMALL.options, f"--out={folder}"]) == 0
    assert [path.name for path in folder.glob("*.v")] == [f"{MODULE}.v"]
    words = [int(word, 16) for word in (folder / f"{BLOCK}.o.hex").read_text().split()]
    return (folder / f"{MODULE}.v").read_text(), words


@pytest.fixture
def tampered(sound, tmp_path, tmp_path_factory, capsys):
    """Verifies the demapper with one of the faults, which a file picks so that one build serves."""
    choice, sound_wires = tmp_path_factory.getbasetemp() / "fault.hex", FAULTS["none"]
    wires = {
        wire: "".join(
            f"fault == {number} ? ({fault[wire]}) : "
            for number, fault in enumerate(FAULTS.values())
            if wire in fault
        ).replace("ALL", str(len(sound[1])))
        + usual
        for wire, usual in sound_wires.items()
    }
    text = sound[0].replace(f"module {MODULE}(", "module sound(")
    (tmp_path / f"{MODULE}.v").write_text(text + WRAPPER.format(choice=choice, **wires))

    def tampered(fault, simulator="verilator"):
        choice.write_text(f"{list(FAULTS).index(fault):x}\n")
        options = f"--verilog={tmp_path}", f"--out={tmp_path}", f"--simulator={simulator}"
        options += ("--quick",)
        status = main(["verify", *SMALL.options, f"--block={BLOCK}", "--patience=500", *options])
        return status, capsys.readouterr().err

    return tampered


def test_the_wrapper_alone_is_no_fault(tampered, tmp_path):
    assert tampered("none")[0] == 0
    assert not list(tmp_path.glob("*.vcd"))


def test_one_wrong_bit_is_named_and_leaves_a_waveform(tampered, sound, tmp_path):
    status, error = tampered("wrong bit")
    due = sound[1][200]
    assert status == 1
    assert f"{BLOCK}: beat 200 of `o`" in error
    assert re.search(rf"is {due ^ 4:#x} \(.*\), and the golden model has {due:#x} \(", error)

    waveform = tmp_path / f"{BLOCK}.vcd"
    assert str(waveform) in error
    dump = waveform.read_text()
    code = re.search(rf"\$var wire +13 (\S+) {BLOCK}_o_data ", dump)[1]
    assert f"b{due ^ 4:013b} {code}\n" in dump


def test_a_design_that_hangs_fails(tampered):
    status, error = tampered("hangs")
    assert status == 1
    assert re.search("beat 150 of `o`.* never passed", error)


def test_a_beat_too_many_fails(tampered, sound):
    count = len(sound[1])
    status, error = tampered("one too many")
    assert status == 1
    assert re.search(f"beat {count} of `o`.* the golden model has no more", error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("x in data", r"beat 9 of `o`.* is [01]{12}X"),
        ("x in valid", "has X on its valid wire"),
        ("unsteady", "changed or was withdrawn"),
        ("valid waits for ready", "never passed"),
        ("deaf to reset", "beat 0 of `o`"),
        ("false alarm", "`saturated` not low"),
    ],
)
def test_a_broken_rule_of_the_streams_fails_under_icarus(tampered, need, fault, expected):
    need("iverilog")
    status, error = tampered(fault, "icarus")
    assert status == 1
    assert re.search(expected, error)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["wrong bit", "unsteady", "valid waits for ready", "false alarm"])
def test_verilator_without_cocotb_finds_what_icarus_does_at_the_same_time(tampered, need, fault):
    need("iverilog")
    found = [
        re.findall(r"beat .* at \d+ ns", tampered(fault, each)[1])
        for each in ("verilator", "icarus")
    ]
    assert found[0] == found[1] != []


def test_files_for_other_settings_are_noticed(sound, tmp_path, capsys):
    (tmp_path / f"{MODULE}.v").write_text(sound[0])
    options = f"--block={BLOCK}", f"--verilog={tmp_path}", f"--out={tmp_path}"
    assert main(["verify", *SMALL.options, "--set=waveform.modulation=64qam", *options]) == 2
    assert "made for other settings (waveform.modulation is" in capsys.readouterr().err


@pytest.mark.parametrize(("fault", "status"), [("none", 0), ("wrong bit", 1)])
def test_a_file_from_an_earlier_release_is_judged_by_its_beats(tampered, tmp_path, fault, status):
    """Its hash is another, and a setting that has no bearing on it had another default."""
    path = tmp_path / f"{MODULE}.v"
    text = re.sub(r"Configuration 0x\w+", "Configuration 0x00000001", path.read_text(), count=1)
    path.write_text(text.replace("defaults:\n", "defaults:\n//   receiver.threshold = 8.0\n", 1))
    found, told = tampered(fault)
    assert found == status
    assert "another release of fadeloop, or for other settings (receiver.threshold is 8.0" in told
