"""Writing a scenario as commented TOML that loads again unchanged, or as a caption."""

import inspect
import json
import textwrap
import tomllib
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from fadeloop.channels.radios import Impairments, ResponseChannel
from fadeloop.own import Own
from fadeloop.scenario.loading import load_scenario
from fadeloop.section import Section, comment
from fadeloop.systems.config import SCENARIO_FORMAT, Scenario
from fadeloop.systems.registry import built_in_files, system_name


def to_table(scenario: Scenario) -> dict[str, Any]:
    """Every setting as plain data, in the shape of the file."""
    settings = scenario.model_dump(mode="json", exclude_none=True)
    return {"format": SCENARIO_FORMAT, "system": system_name(scenario)} | settings


def to_toml(scenario: Scenario) -> str:
    table = to_table(scenario)
    head = [f"{key} = {_value(table[key])}" for key in ("format", "system")]
    return "\n".join([*head, *_lines(scenario, "")]) + "\n"


def caption(scenario: Scenario) -> str:
    """What was simulated. A built-in's description is dropped once its settings are changed."""
    table = to_table(scenario)
    description, waveform = scenario.description, table["waveform"]
    original = _built_in_with(description)
    if original and original | {"run": None} != table | {"run": None}:
        description = ""
    name = waveform.get("kind", "").upper() or f"The {table['system']} system"
    rate = table.get("coding", {}).get("rate", "none")
    sentences = (
        description and description.removesuffix(".") + ".",
        f"{name} with {waveform['modulation'].upper()} on {waveform['subcarriers']} subcarriers.",
        "" if rate == "none" else f"Coded at rate {rate}.",
        dict(scenario)["channel"].summary,
    )
    return " ".join(filter(None, sentences))


def _built_in_with(description: str) -> dict[str, Any] | None:
    for name, file in built_in_files().items():
        if tomllib.loads(file.read_text())["description"] == description:
            return to_table(load_scenario(name))
    return None


def _lines(section: Section, prefix: str) -> Iterator[str]:
    tables = []
    fields = type(section).model_fields.items()
    # A channel's paths come before the impairments that it inherits.
    inherited = ResponseChannel.model_fields if isinstance(section, Impairments) else {}
    for name, field in sorted(fields, key=lambda each: each[0] in inherited):
        value, text = getattr(section, name), comment(type(section), name)
        # A section with a comment of its own is small, and is written on one line.
        if isinstance(value, Section) and not text:
            tables.append((prefix + name, value))
            continue
        yield from _comment(f"{text} {_choices(field)}")
        yield f"# {name} =" if value is None else f"{name} = {_value(value)}"
    if section.model_extra:
        yield from (f"{name} = {_value(value)}" for name, value in section.model_extra.items())
    for path, table in tables:
        yield ""
        yield from _comment(inspect.getdoc(table) or "")
        yield f"[{path}]"
        yield from _lines(table, f"{path}.")


def _choices(field: FieldInfo) -> str:
    if get_origin(field.annotation) is not Literal:
        return ""
    return f"One of: {', '.join(map(str, get_args(field.annotation)))}."


def _comment(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 100, initial_indent="# ", subsequent_indent="# ")


def _value(value: Any) -> str:
    if isinstance(value, Own):
        value = str(value)
    if isinstance(value, Section):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, dict):
        parts = value.items()
        return "{ " + ", ".join(f"{key} = {_value(part)}" for key, part in parts) + " }"
    # JSON's strings, numbers and arrays are TOML's too, once DEL is escaped. A bare no-break space
    # would be loaded as a plain one.
    text = json.dumps(value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f").replace("\xa0", "\\u00a0")
