"""The flags, JSON keys and `configuration` values of the release."""

import json
from pathlib import Path

RELEASED = json.loads((Path(__file__).with_name("stored") / "format-1-interface.json").read_text())


def check_keys(arguments, record):
    """Whatever a test asks of a command, its answer has the keys that the release's had."""
    command = " ".join(arguments[: 1 + (arguments[0] == "pluto")])
    # These two answer other questions with other keys, which their own tests hold.
    if record is None or command in ("scenarios", "decode"):
        return
    missing = [path for path in RELEASED["keys"].get(command, ()) if not has(record, path)]
    assert not missing, f"`{command}` has lost these keys: {missing}"


def has(value, path):
    if isinstance(value, list):
        return all(has(each, path) for each in value)
    key, _, rest = path.partition(".")
    return value is None or (key in value and (not rest or has(value[key], rest)))
