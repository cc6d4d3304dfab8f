"""What the page may ask for. Only the settings on offer reach a scenario, so none is a file."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fadeloop.errors import InputError
from fadeloop.explore.offers import Offer
from fadeloop.explore.wording import RUN
from fadeloop.scenario.loading import parse_snr, parse_value
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.runs import plan, run_settings
from fadeloop.sim.study import Study


class Form(BaseModel):
    """As it was typed."""

    model_config = ConfigDict(extra="forbid", str_max_length=4096)

    scenario: str
    edition: str
    """Of the offer that the form shows."""
    estimators: list[str]
    backends: list[str]
    snr_db: str
    bits: str
    seed: str
    settings: dict[str, str] = Field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """A form that has been read. The run, the command and the Python all come from this."""

    scenario: str
    estimators: list[str]
    run: dict[str, Any]
    settings: dict[str, Any]
    """Those that differ from the scenario's."""
    changes: dict[str, Any]
    """The same, and the bits and the seed if they differ."""

    @classmethod
    def read(cls, form: Form, offer: Offer) -> "Request":
        if form.edition != offer["edition"]:
            raise InputError(
                f"{form.scenario} was edited. The form now has its new values; press Run again."
            )
        fields = offer["fields"]
        for name, ticked in ("estimators", form.estimators), ("backends", form.backends):
            if not ticked or not set(ticked) <= set(fields[name]["choices"]):
                raise InputError(f"run.{name}: tick one or more of those listed")
        for key in form.settings.keys() - (fields.keys() - RUN.keys()):
            raise InputError(f"{key!r} cannot be set from this page")

        def changed(texts: dict[str, str]) -> dict[str, Any]:
            values = {key: _scalar(text) for key, text in texts.items()}
            return {k: x for k, x in values.items() if x != _scalar(str(fields[k]["value"]))}

        counts, settings = {"bits": form.bits, "seed": form.seed}, changed(form.settings)
        run: dict[str, Any] = {"backends": form.backends, "snr_db": parse_snr(form.snr_db)}
        run |= {key: _scalar(text) for key, text in counts.items()}
        changes = settings | {f"run.{key}": value for key, value in changed(counts).items()}
        return cls(form.scenario, form.estimators, run, settings, changes)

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


def repeating(settings: Path) -> dict[str, str]:
    """The command and the Python for a file that has all of a run's settings."""
    return {
        "command": shlex.join(["fadeloop", "run", str(settings)]),
        "python": f"from fadeloop import sim\n\nresults = sim.run({str(settings)!r})",
    }


def _scalar(text: str) -> int | float | str:
    value = parse_value(text)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value if type(value) in (int, float) else text.strip()
