"""The cache of builds: its limit, and two runs at once."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fadeloop.cache import cached
from fadeloop.errors import InputError


@pytest.fixture(autouse=True)
def small_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FADELOOP_CACHE", str(tmp_path))
    monkeypatch.setenv("FADELOOP_CACHE_MB", "3")


def megabyte(name, hours_ago=None):
    folder = cached("model", [name], lambda folder: (folder / "data").write_bytes(bytes(10**6)))
    if hours_ago is not None:
        os.utime(folder, (time.time() - 3600 * hours_ago,) * 2)
    return folder


def test_the_build_that_went_unused_for_longest_goes(tmp_path):
    (mine := tmp_path / "notes.txt").write_bytes(bytes(5 * 10**6))
    first, second, third = megabyte("a", 9), megabyte("b", 8), megabyte("c", 7)
    megabyte("a")
    fourth = megabyte("d")
    assert [each.exists() for each in (first, second, third, fourth)] == [True, False, True, True]
    assert mine.exists()
    assert (megabyte("b") / "data").exists()


def test_builds_that_another_run_may_hold_stay_beyond_the_limit():
    assert all(each.exists() for each in [megabyte(name) for name in "abcde"])


def test_what_a_killed_build_left_goes_but_a_long_build_stays(tmp_path):
    for name, hours_ago in ("building-killed", 30), ("building-slow", 3):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - 3600 * hours_ago,) * 2)
    megabyte("a")
    assert [path.name for path in tmp_path.glob("building-*")] == ["building-slow"]


def test_two_runs_build_once():
    builds = []

    def build(folder):
        builds.append(folder)
        time.sleep(0.1)
        (folder / "data").write_text("whole")

    with ThreadPoolExecutor(4) as pool:
        seen = pool.map(lambda _: (cached("model", ["a"], build) / "data").read_text(), range(4))
        assert list(seen) == ["whole"] * 4
    assert len(builds) == 1


def test_a_bad_limit_is_named(monkeypatch):
    monkeypatch.setenv("FADELOOP_CACHE_MB", "2 GB")
    with pytest.raises(InputError, match="FADELOOP_CACHE_MB is '2 GB'"):
        megabyte("a")
