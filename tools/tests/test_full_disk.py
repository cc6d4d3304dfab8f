"""A write that fails names its file. A limit on a file's size fails just as a full disk does."""

import re
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import fadeloop
from fadeloop.cli import main
from fadeloop.errors import FadeloopError
from fadeloop.recordings.writer import SigmfWriter
from fadeloop.report import folder
from fadeloop.sim.checkpoint import Checkpoint

TINY = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=16"]


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_result_that_does_not_fit_is_named_and_leaves_the_old_ones_in_place():
    folder.write(Path(), {"a.csv": "old", "b.html": "old"})
    with files_of_at_most(100), pytest.raises(OSError, match=r": 'b\.html'$"):
        folder.write(Path(), {"a.csv": "new", "b.html": "new" * 100})
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "a.csv": "old",
        "b.html": "old",
    }


@pytest.mark.parametrize(("samples", "kind"), [(1, "meta"), (100, "data"), (100_000, "data")])
def test_a_recording_is_named_whether_a_write_or_the_last_flush_fails(samples, kind):
    with (
        files_of_at_most(100),
        pytest.raises(OSError, match=f": 'air.sigmf-{kind}'$"),
        SigmfWriter(Path("air"), rate_hz=1e6) as writer,
    ):
        writer.write(np.zeros((samples, 2), int))


def test_a_checkpoint_is_named_and_is_not_to_be_deleted():
    checkpoint = Checkpoint(Path(), "a job")
    checkpoint.put("done", 1)
    with files_of_at_most(20_000), pytest.raises(FadeloopError, match=r"sqlite: .* make room"):
        checkpoint.put("more", "x" * 50_000)
    assert Checkpoint(Path(), "a job").get("done") == 1


def test_no_source_writes_a_file_but_through_the_module_that_names_it():
    bare = re.compile(r"""\.write_(text|bytes)\(|\bopen\(([^()]*, )?"[wxa]b?\+?"[,)]""")
    sources = (path for each in fadeloop.__path__ for path in Path(each).rglob("*.py"))
    lines = ((path.name, line) for path in sources for line in path.read_text().splitlines())
    writers = {name for name, line in lines if bare.search(line) and "devnull" not in line}
    # A compiled loop that cannot be cached is no failure, and so has no message.
    assert writers - {"compiling.py"} == {"writing.py"}


@pytest.mark.slow
def test_a_command_names_the_file_in_one_line(capsys):
    assert main(["record", *TINY, "--out", "air"]) == 0
    recording = str(next(Path("air").glob("*.sigmf-meta")))
    assert main(["decode", recording, "--out", "warm"]) == 0  # numba may have a cache to write
    with files_of_at_most(1000):
        assert main(["decode", recording, "--out", "bits"]) == 1
    last_line = capsys.readouterr().err.splitlines()[-1]
    assert last_line.startswith("fadeloop: ")
    assert "bits/" in last_line
    assert last_line.endswith(": File too large")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_standard_output_is_named_too():
    command = [Path(sys.executable).with_name("fadeloop"), "--version"]
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert ended.stderr == "fadeloop: standard output: No space left on device\n"
    assert ended.returncode == 1
