"""A wheel in a new environment, run from an empty folder, and the wheel of a git URL."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
SMALL = ["--set", "waveform.subcarriers=16", "--set", "waveform.symbols=8", "--estimator", "ls"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def repository(need, tmp_path):
    """The tracked files as they are now, committed in a repository of their own."""
    need("git")
    copy = tmp_path / "repository"
    for name in call("git", "ls-files", cwd=ROOT).splitlines():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        call("git", *command, cwd=copy)
    return copy


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_a_git_url_gives_the_same_files_as_a_wheel(repository, tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", repository)
    url = f"git+{repository.as_uri()}"
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path / "git", url)
    built, fetched = (
        {each.filename: each.CRC for each in ZipFile(next(tmp_path.glob(f"{d}/*.whl"))).infolist()}
        for d in ("dist", "git")
    )
    assert built == fetched
    sources = call("git", "ls-files", "*/fadeloop/*", cwd=repository).splitlines()
    assert {name.partition("/")[2] for name in sources} <= built.keys()
    assert "fadeloop/py.typed" in built


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_an_install_serves_the_commands_and_python(repository, tmp_path):
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path / "dist", repository)
    (wanted,) = tmp_path.glob("dist/*.whl")
    scripts = tmp_path / "environment" / "bin"
    call(sys.executable, "-m", "venv", scripts.parent)
    call(scripts / "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", wanted)
    shutil.rmtree(repository)
    (empty := tmp_path / "empty").mkdir()
    bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def ask(*arguments):
        return json.loads(call(scripts / "fadeloop", *arguments, "--json", cwd=empty, env=bare))

    _, in_fixed, in_rtl = ask("run", *SMALL, "--snr", "5", "--bits", "5000")["points"]
    assert (in_rtl["backend"], in_rtl["mismatches"]) == ("rtl", 0)
    assert in_rtl["errors"] == in_fixed["errors"] > 0
    blocks = ask("verify", *SMALL, "--periods", "2", "--block", "demapper,core")["blocks"]
    assert {block["mismatches"] for block in blocks} == {0}
    assert blocks[-1]["name"] == "core"
    ask("pluto", "build", *SMALL, "--out", "project")
    assert {".tcl", ".xdc", ".v", ".c"} <= {path.suffix for path in empty.glob("project/**/*")}
    shutil.copy(Path(__file__).with_name("as_a_library.py"), empty)
    call(scripts / "python", "as_a_library.py", cwd=empty, env=bare)
    shutil.rmtree(scripts.parent)
