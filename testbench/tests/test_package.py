"""`fadeloop verilog --package` writes a folder that checks itself with Icarus alone."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from fadeloop.cli import main

SCALER = Path(__file__).parents[2] / "docs" / "examples" / "scaler" / "scaler.py"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    assert main(["verilog", f"--block={SCALER}:scaler", "--package", f"--out={folder}"]) == 0
    return folder


@pytest.fixture
def package(written, tmp_path):
    return shutil.copytree(written, tmp_path / "for a colleague")


@pytest.fixture
def run(package, need, tmp_path):
    need("iverilog")
    (tools := tmp_path / "bin").mkdir()
    for name in "iverilog", "vvp":
        (tools / name).symlink_to(shutil.which(name))
    script = [package / "run.sh"]
    return lambda: subprocess.run(script, env={"PATH": str(tools)}, capture_output=True, text=True)


def test_it_passes_and_describes_the_ports_and_registers(run, package):
    ran = run()
    assert (ran.returncode, ran.stderr) == (0, ""), ran.stdout
    assert ran.stdout.startswith("PASS: scaler")
    page = (package / "README.md").read_text()
    assert "| `i_data` | in | 32 |" in page
    assert "| `scale` | 10 | 8 | 333 | The factor. |" in page


@pytest.mark.parametrize(
    ("wire", "value", "said"),
    [
        ("o_data", "inner_o_data ^ (inner_o_data == 0)", "is wrong"),
        ("o_data", "32'bx", "is wrong"),
        ("o_valid", "0", "has hung"),
        ("o_ready", "1", "FAIL"),
        ("scale", "scale & 511", "is wrong"),
        ("saturated", "0", "never rose"),
        ("rst", "rst +", "error"),
    ],
)
def test_it_fails_when_one_line_is_broken(run, package, wire, value, said):
    inputs = {"clk": 1, "rst": 1, "i_data": 32, "i_valid": 1, "o_ready": 1, "scale": 10}
    outputs = {"i_ready": 1, "o_data": 32, "o_valid": 1, "saturated": 1}
    ports = [
        f"{'input' if n in inputs else 'output'} [{b - 1}:0] {n}"
        for n, b in (inputs | outputs).items()
    ]
    values = {n: n for n in inputs} | {n: f"inner_{n}" for n in outputs} | {wire: value}
    lines = [
        f"wire [{bits - 1}:0] inner_{n}; assign {n} = {values[n]};" for n, bits in outputs.items()
    ]
    pins = [f".{n}({values[n]})" for n in inputs] + [f".{n}(inner_{n})" for n in outputs]
    file = package / "fadeloop_scaler.v"
    inner = re.sub(r"module fadeloop_scaler\b", "module inner", file.read_text())
    lines += [f"inner inner({', '.join(pins)});", "endmodule\n"]
    file.write_text("\n".join([inner, f"module fadeloop_scaler({', '.join(ports)});", *lines]))
    ran = run()
    assert ran.returncode == 1
    assert said in ran.stdout


def test_it_fails_without_its_vectors(run, package):
    (package / "scaler.o.hex").unlink()
    assert run().returncode == 1
