"""What the page may ask for. Only the settings listed here reach a scenario, so none is a file."""

import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field

from fadeloop.errors import InputError, require
from fadeloop.scenario.loading import parse_snr, parse_value
from fadeloop.scenario.printing import to_table
from fadeloop.section import comment
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.findings import describe
from fadeloop.sim.runs import plan, run_settings
from fadeloop.sim.study import Study
from fadeloop.systems.config import SIMULATED, Scenario
from fadeloop.systems.registry import link_of

_LABELS = {
    "estimator.order": "AR order",
    "estimator.gamma": "gamma",
    "channel.doppler_hz": "Doppler, Hz",
    "channel.doppler": "Doppler, f_d T",
    "channel.profile": "profile",
    "waveform.modulation": "modulation",
}


class Form(BaseModel):
    """As it was typed."""

    model_config = ConfigDict(extra="forbid", str_max_length=200)

    scenario: str
    estimators: list[str]
    backends: list[str]
    snr_db: str
    bits: str
    seed: str
    settings: dict[str, str] = Field(default_factory=dict)


def offer(scenario: Scenario) -> dict[str, Any]:
    """The choices for one scenario, and their starting values."""
    link, run = link_of(scenario), scenario.run
    estimators = [name for name in link.estimators("float") if not name.endswith(("custom", "own"))]
    formats = to_table(scenario).get("fixed", {}).get("words", {})
    return {
        "description": scenario.description,
        "estimators": {name: name in run.estimators for name in estimators},
        "backends": {name: name == "float" for name in SIMULATED if link.estimators(name)},
        "snr_db": ",".join(f"{each:g}" for each in run.snr_db),
        "bits": run.bits,
        "seed": run.seed,
        "settings": dict(_settings(scenario)),
        "word_lengths": {
            f"fixed.words.{name}.bits": each["bits"] for name, each in formats.items()
        },
    }


def _settings(scenario: Scenario) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, label in _LABELS.items():
        table, name = key.split(".")
        section = getattr(scenario, table)
        if field := type(section).model_fields.get(name):
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            about = {"label": label, "help": comment(type(section), name), "choices": choices}
            yield key, about | {"value": getattr(section, name)}


@dataclass(frozen=True)
class Request:
    """A form that has been read. The run, the command and the Python all come from this."""

    scenario: str
    estimators: list[str]
    run: dict[str, Any]
    settings: dict[str, Any]
    """Those that differ from the scenario's."""
    name: str

    @classmethod
    def read(cls, form: Form, offers: Mapping[str, dict[str, Any]]) -> "Request":
        require(form.scenario in offers, "scenario", form.scenario, "one of those listed")
        offered = offers[form.scenario]
        for name, ticked in ("estimators", form.estimators), ("backends", form.backends):
            if not ticked or not set(ticked) <= offered[name].keys():
                raise InputError(f"{name}: tick one or more of those listed")
        defaults = {key: each["value"] for key, each in offered["settings"].items()}
        defaults |= offered["word_lengths"]
        for key in form.settings.keys() - defaults.keys():
            raise InputError(f"{key!r} cannot be set from this page")
        values = {key: _scalar(text) for key, text in form.settings.items()}
        settings = {key: value for key, value in values.items() if value != defaults[key]}
        counts = {"bits": _scalar(form.bits), "seed": _scalar(form.seed)}
        run = {"backends": form.backends, "snr_db": parse_snr(form.snr_db), **counts}
        changed = settings | {key: value for key, value in counts.items() if value != offered[key]}
        title = ", ".join(filter(None, (form.scenario, describe(changed))))
        return cls(form.scenario, form.estimators, run, settings, title)

    def study(self) -> Study[Comparison]:
        return plan(self.scenario, self.settings | run_settings(**self.run), self.estimators)

    @property
    def command(self) -> str:
        words = ["fadeloop", "run", self.scenario, "--estimator", ",".join(self.estimators)]
        words += ["--backend", ",".join(self.run["backends"])]
        words += ["--snr", ",".join(str(each).removesuffix(".0") for each in self.run["snr_db"])]
        words += ["--bits", str(self.run["bits"]), "--seed", str(self.run["seed"])]
        for key, value in self.settings.items():
            words += ["--set", f"{key}={value}"]
        return shlex.join(words)

    @property
    def python(self) -> str:
        arguments = {"estimators": self.estimators, **self.run, "settings": self.settings}
        lines = "".join(
            f"    {name}={value!r},\n" for name, value in arguments.items() if value != {}
        )
        return f"from fadeloop import sim\n\nresults = sim.run(\n    {self.scenario!r},\n{lines})"


def field_at_fault(message: str, form: Form) -> str | None:
    """The field that an error names first, by its key or as a tracker or a block calls it."""
    names = {"--snr": "snr_db", "run.snr_db": "snr_db", "run.bits": "bits", "run.seed": "seed"}
    names |= {"estimators:": "estimators", "estimator '": "estimators", "backends:": "backends"}
    for key in form.settings:
        names |= {key: key, key.removesuffix(".bits").rpartition(".")[2]: key}
    found = re.search(rf"(?<![\w.])({'|'.join(map(re.escape, names))})", message)
    return names[found[1]] if found else None


def _scalar(text: str) -> int | float | str:
    value = parse_value(text)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value if type(value) in (int, float) else text.strip()
