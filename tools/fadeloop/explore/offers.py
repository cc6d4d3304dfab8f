"""The scenarios that the page offers, with each one's choices as its file has them now."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from fadeloop.errors import require
from fadeloop.explore.wording import RUN, SETTINGS, label_of
from fadeloop.scenario.loading import load_scenario
from fadeloop.scenario.printing import to_table
from fadeloop.section import comment
from fadeloop.systems.config import SIMULATED, Scenario
from fadeloop.systems.registry import link_of

Offer = dict[str, Any]


class Offers:
    """`names` are as `fadeloop run` takes them. No other file is ever opened."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._read: dict[str, tuple[object, Offer]] = {}

    def get(self, name: str) -> Offer:
        """Raises `InputError` while the file is missing or wrong."""
        require(name in self.names, "scenario", name, "one of those listed")
        stamp = None
        with suppress(OSError):  # a built-in scenario is no file
            status = Path(name).stat()
            stamp = status.st_ino, status.st_size, status.st_ctime_ns
        if name not in self._read or self._read[name][0] != stamp:
            self._read[name] = stamp, _offer(load_scenario(name))
        return self._read[name][1]


def _offer(scenario: Scenario) -> Offer:
    """The form's fields and their starting values. Its `edition` changes whenever they do."""
    link, run = link_of(scenario), scenario.run
    estimators = [name for name in link.estimators("float") if not name.endswith(("custom", "own"))]
    formats = to_table(scenario).get("fixed", {}).get("words", {})
    lengths = {f"fixed.words.{name}.bits": each["bits"] for name, each in formats.items()}
    fields: dict[str, dict[str, Any]] = {
        "estimators": {
            "choices": estimators,
            "value": [name for name in estimators if name in run.estimators],
        },
        "backends": {
            "choices": [name for name in SIMULATED if link.estimators(name)],
            "value": ["float"],
        },
        **dict(_settings(scenario)),
        **{key: {"value": bits} for key, bits in lengths.items()},
        "snr_db": {
            "value": ",".join(f"{each:g}" for each in run.snr_db),
            "help": "A list, or start:step:stop.",
        },
        "bits": {"value": run.bits},
        "seed": {"value": str(run.seed)},  # a browser's numbers have only 53 bits
    }
    offer = {
        "description": scenario.description,
        "fields": {key: {"label": RUN.get(key, label_of(key))} | fields[key] for key in fields},
    }
    return offer | {"edition": hashlib.sha256(json.dumps(offer).encode()).hexdigest()[:16]}


def _settings(scenario: Scenario) -> Iterator[tuple[str, dict[str, Any]]]:
    for key in SETTINGS:
        table, name = key.split(".")
        section = getattr(scenario, table)
        if field := type(section).model_fields.get(name):
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            about = {"help": comment(type(section), name), "choices": choices}
            yield key, about | {"value": getattr(section, name)}
