"""What a command says while it works, when its output is no terminal."""

import re
import threading

from fadeloop.cli import console


def test_a_long_step_is_reported_by_the_clock(monkeypatch):
    lines, heard = [], threading.Semaphore(0)
    monkeypatch.setattr(console, "tell", lambda line: (lines.append(line), heard.release()))
    monkeypatch.setattr(console, "_SECONDS_OF_SILENCE", 0.01)
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0.01)
    with console.progress("Counting", 5) as advance:
        advance(3)
        while len(lines) < 2 or "3 of" not in lines[-1]:
            assert heard.acquire(timeout=30)
    assert lines[0] == "Counting: 0 of 5"
    assert re.fullmatch(r"Counting: 3 of 5 after \d+ s", lines[-1])


def test_short_work_with_no_total_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(console, "_SECONDS_OF_SILENCE", 600)
    with console.progress("Compiling"):
        pass
    assert not capsys.readouterr().err
