"""A compiled loop is kept, is compiled once, and is never stale."""

import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import fadeloop

LOOP = """
import far
from far import INDIRECT, Mode, called, inlined, jitable
from fadeloop.compiling import compiled

@compiled
def loop(pair):
    return called(1), inlined(1), jitable(1), INDIRECT, far.TABLE[0], Mode.ON.value, pair.first
"""
FAR = """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
from numba.extending import register_jitable
from fadeloop.compiling import compiled

INDIRECT, TABLE, DEEP, UNUSED = 40, np.array([50]), 10, 0

class Mode(IntEnum):
    ON = 60

class Pair(NamedTuple):
    first: int; second: int

@compiled
def called(x):
    return x * DEEP

@compiled(inline="always")
def inlined(x, factor=20):
    return x * factor

@register_jitable
def jitable(x):
    return x + 29
"""
FIRST = 10, 20, 30, 40, 50, 60, 70


@pytest.fixture(scope="module")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def run(tmp_path, monkeypatch, shared_cache):
    """Gives the loop's values with that text in the other file, and whether it was compiled."""
    monkeypatch.setenv("FADELOOP_CACHE", str(shared_cache))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "near.py").write_text(LOOP)
    (tmp_path / "far.py").touch()
    monkeypatch.syspath_prepend(tmp_path)

    def run(text):
        (tmp_path / "far.py").write_text(text)
        try:
            loop, far = import_module("near").loop, import_module("far")
            return loop(far.Pair(first=70, second=71)), bool(loop._cache_misses)
        finally:
            del sys.modules["near"], sys.modules["far"]

    return run


@pytest.mark.parametrize(
    ("old", "new", "place", "value"),
    [
        ("x * DEEP", "x + DEEP", 0, 11),
        ("10, 0", "11, 0", 0, 11),
        ("x * factor", "x + factor", 1, 21),
        ("factor=20", "factor=21", 1, 21),
        ("x + 29", "x + 30", 2, 31),
        ("= 40", "= 41", 3, 41),
        ("[50]", "[51]", 4, 51),
        ("ON = 60", "ON = 61", 5, 61),
        ("first: int; second: int", "second: int; first: int", 6, 70),
    ],
)
def test_a_change_in_another_file_reaches_the_loop(run, old, new, place, value):
    assert run(FAR)[0] == FIRST
    assert run(FAR.replace(old, new)) == ((*FIRST[:place], value, *FIRST[place + 1 :]), True)


def test_a_change_that_the_loop_cannot_reach_compiles_nothing(run):
    run(FAR)
    assert run("# A remark.\n" + FAR.replace("10, 0", "10, 1")) == (FIRST, False)


def test_a_damaged_entry_is_compiled_again(run, shared_cache):
    run(FAR)
    for path in shared_cache.glob("loop-*/*"):
        path.write_bytes(path.read_bytes()[:100])
    assert [run(FAR), run(FAR)] == [(FIRST, True), (FIRST, False)]


def test_it_runs_with_nowhere_to_keep_it(run, tmp_path, monkeypatch):
    monkeypatch.setenv("FADELOOP_CACHE", str(tmp_path / "near.py" / "cache"))
    assert run(FAR) == (FIRST, True)


def test_no_loop_of_the_package_uses_numbas_own_cache():
    sources = [path for folder in fadeloop.__path__ for path in Path(folder).rglob("*.py")]
    assert [path.name for path in sources if "cache=True" in path.read_text()] == []


@pytest.mark.slow
def test_processes_compile_once_and_write_nothing_beside_the_source(tmp_path, monkeypatch):
    monkeypatch.setenv("FADELOOP_CACHE", str(tmp_path / "cache"))
    script = "import far, near; print(*near.loop(far.Pair(70, 71)), len(near.loop._cache_misses))"
    (source := tmp_path / "source").mkdir()
    (source / "near.py").write_text(LOOP)
    (source / "far.py").write_text(FAR)
    shutil.copytree(source, elsewhere := tmp_path / "elsewhere")
    processes = [
        subprocess.Popen([sys.executable, "-Bc", script], cwd=folder, stdout=subprocess.PIPE)
        for folder in (source, elsewhere)
    ]
    lines = sorted(tuple(map(int, each.communicate()[0].split())) for each in processes)
    assert lines == [(*FIRST, 0), (*FIRST, 1)]
    assert sorted(path.name for path in source.iterdir()) == ["far.py", "near.py"]
