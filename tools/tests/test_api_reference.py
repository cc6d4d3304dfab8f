"""docs/api.md is current, lists exactly the public names, and describes every argument."""

import re
import runpy
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "api.md").read_text()


@pytest.fixture(scope="module")
def maker():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_api.py")))


def test_the_page_is_current_and_everything_on_it_is_described(maker):
    assert maker.page() == PAGE, "run `make api`"


def test_the_page_lists_exactly_each_modules_public_names():
    sections = dict(re.findall(r"^## `(.*?)`\n(.*?)(?=^## |\Z)", PAGE, re.M | re.S))
    rows = re.findall(r"^\| (\[`fadeloop.*?) \| (.*) \|$", PAGE, re.M)
    assert len(rows) == len(sections) > 10
    for first, second in rows:
        modules, names = re.findall("`(.*?)`", first), re.findall("`(.*?)`", second)
        assert re.findall("^### `(.*)`", sections[modules[0]], re.M) == names
        for module in modules:
            assert sorted(import_module(module).__all__) == sorted(names), module


def test_a_member_that_is_not_listed_is_not_promised():
    entries = dict(re.findall(r"^### `(.*?)`\n(.*?)(?=^##|\Z)", PAGE, re.M | re.S))
    assert "`continuous`" in entries["Block"]
    assert "feedback" not in entries["Block"]
    assert "roles" not in entries["Chain"]
    assert "`Results(" not in entries["Results"]


def test_the_lists_name_only_what_is_public(maker):
    public = set(" ".join(maker.NAMES.values()).split())
    assert {*maker.MEMBERS, *maker.PRIVATE_ARGUMENTS, *maker.MADE_BY_FADELOOP.split()} <= public


@pytest.mark.parametrize(
    ("docstring", "complaint"),
    [
        ("", "has no docstring"),
        ("Adds `left` to the other.", "does not describe its argument right"),
        ("Adds.\n\nArgs:\n    right: One term.", "does not describe its argument left"),
    ],
)
def test_a_missing_description_is_refused(maker, docstring, complaint):
    parameters = maker.parameters_of(lambda left, right: left + right)
    with pytest.raises(maker.UndocumentedError, match=complaint):
        maker.require_described("add", *maker.split(docstring), parameters)
