import pickle

import pytest

from fadeloop.errors import InputError
from fadeloop.own import IDENTITY, Own
from fadeloop.section import Section


class Table(Section):
    thing: Own | None = None


def named(tmp_path, text, name="thing"):
    (tmp_path / "mine.py").write_text(text)
    return Table(thing=f"{tmp_path}/mine.py:{name}")


def test_a_file_runs_only_when_its_object_is_asked_for(tmp_path):
    mark = tmp_path / "ran"
    table = named(tmp_path, f"open({str(mark)!r}, 'w').close()\nthing = 7")
    copy = pickle.loads(pickle.dumps(Table.model_validate_json(table.model_dump_json())))
    assert copy == table
    assert not mark.exists()
    assert copy.thing.load() == 7
    assert mark.exists()


def test_a_worker_gets_the_text_as_it_was(tmp_path):
    sent = pickle.dumps(named(tmp_path, "thing = 1"))
    (tmp_path / "mine.py").unlink()
    assert pickle.loads(sent).thing.load() == 1


def test_the_identity_follows_the_code(tmp_path):
    def adding(step):
        return Table(thing=lambda x: x + step)

    tables = named(tmp_path, "thing = 1"), named(tmp_path, "thing = 2"), adding(1), adding(2)
    assert len({each.model_dump_json(context=IDENTITY) for each in tables}) == 4
    assert pickle.loads(pickle.dumps(tables[-1])).thing.load()(1) == 3


def test_an_object_from_python_is_stored_by_its_name_alone():
    stored = Table.model_validate_json(Table(thing=named).model_dump_json())
    with pytest.raises(InputError, match="named was given from Python and is not stored"):
        stored.thing.load()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n1 / 0", r"mine.py:2: ZeroDivisionError"),
        ("\n\nthing = (", r"mine.py:3: SyntaxError"),
        ("raise SystemExit", r"mine.py:1: SystemExit"),
        ("import os\nfrom math import sin\nother = 1", r"nothing named 'thing'; it has other$"),
    ],
)
def test_a_fault_in_the_file_is_one_line_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        named(tmp_path, text).thing.load()
