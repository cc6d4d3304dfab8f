"""The manual's commands, examples and links, and the commands' own help."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from fadeloop.cli import app
from fadeloop.scenario import load_scenario

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
BIN = Path(sys.executable).parent


def name_of(page):
    return page.relative_to(ROOT).with_suffix("").as_posix()


def links(page):
    """Each file that the page links to, with the anchor in it if there is one."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    """As GitHub makes them from the headings. A comment in an example is no heading."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(group, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


COMMANDS = dict(commands(typer.main.get_command(app)))


def parse(line):
    """Raises if the command or one of its options does not exist."""
    words = shlex.split(re.split(r" [>&|] ?", f"{line} ")[0], comments=True)[1:]
    path = max((path for path in COMMANDS if tuple(words[: len(path)]) == path), key=len)
    assert path, line
    COMMANDS[path].make_context("fadeloop", words[len(path) :])


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_commands_help_has_an_example_that_it_accepts(path):
    example = " ".join(COMMANDS[path].help.partition("Example:")[2].split("\n\n")[0].split())
    assert example.startswith(" ".join(["fadeloop", *path]))
    parse(example)


def test_help_loads_none_of_the_numerics():
    script = "import sys, fadeloop.cli; fadeloop.cli.main(['--help']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "amaranth", "matplotlib", "adi"}


@pytest.mark.parametrize("page", sorted(PAGES), ids=name_of)
def test_a_pages_links_lead_somewhere_and_its_commands_exist(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchors(target).count(anchor) == 1, f"{target.name}#{anchor}"
    for kind, text in blocks(page):
        for line in text.replace("\\\n", " ").splitlines():
            if kind in ("sh", "text") and line.startswith("fadeloop "):
                parse(line)
    for line in re.findall(r"`(fadeloop [^`]* --[^`]*)`", page.read_text()):
        parse(line)


def test_the_index_links_to_every_page():
    index = ROOT / "docs" / "README.md"
    assert set(ROOT.glob("docs/**/*.md")) - {target for target, _ in links(index)} == {index}


def test_the_pages_that_the_source_names_exist():
    sources = [ROOT / "Makefile", *ROOT.glob("[!.]*/**/*.py")]
    text = "\n".join(path.read_text() for path in sources)
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert len(named) > 3
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    sorted(page for page in PAGES if {"sh", "python", "toml"} & dict(blocks(page)).keys()),
    ids=name_of,
)
def test_a_pages_examples_run(page, tmp_path, need, request):
    for word, program in (("icarus", "iverilog"), (".vhd", "ghdl")):
        if word in page.read_text():
            need(program)
    if "pluto emulate" in page.read_text():
        request.getfixturevalue("libiio")
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    script = []
    for index, (kind, text) in enumerate(blocks(page)):
        named = re.match(r"# (\w+\.\w+)\n", text)
        path = tmp_path / (named[1] if named else f"block{index}.{kind}")
        path.write_text(text)
        if kind == "toml":
            load_scenario(path)
        elif kind == "sh":
            script.append(text)
        elif kind == "python":  # saved again, since the page may have moved to another folder
            script.append(f"cat > {path.name} <<'END'\n{text}END\npython {path.name}")
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(
            ["bash", "-exo", "pipefail", "-c", "\n".join(script)],
            cwd=tmp_path,
            env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        ) as shell,
    ):
        try:
            status = shell.wait(timeout=1200)
        finally:
            with suppress(ProcessLookupError):  # a page may leave an emulator running
                os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, (tmp_path / "log").read_text()[-3000:]
