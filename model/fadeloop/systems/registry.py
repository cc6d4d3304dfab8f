"""The systems that a scenario's `system` setting can name. Each is imported when it is used."""

from collections.abc import Mapping
from importlib.resources import files
from importlib.resources.abc import Traversable
from pkgutil import resolve_name
from typing import Any, NamedTuple

from fadeloop.errors import InputError
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.link import Link
from fadeloop.systems.modem import CoreModem, Modem
from fadeloop.systems.quantisation import Quantisation


class System(NamedTuple):
    """A folder here, and the class in each of its files of these names."""

    folder: str
    config: str
    link: str
    modem: str | None = None
    quantisation: str | None = None

    def load(self, part: str) -> Any:
        return resolve_name(f"{__package__}.{self.folder}.{part}:{getattr(self, part)}")


DEFAULT_SYSTEM = "pilot-grid"
SYSTEMS = {
    "pilot-grid": System("grid", "GridScenario", "GridLink", "GridModem", "GridQuantisation"),
    "per-carrier": System(
        "carrier", "CarrierScenario", "CarrierLink", "CarrierModem", "CarrierQuantisation"
    ),
    "pilot-comb": System("comb", "CombScenario", "CombLink", "CombModem", "CombQuantisation"),
    "basis-expansion": System("bem", "BemScenario", "BemLink", "BemModem"),
    "prefix-training": System("prefix", "PrefixScenario", "PrefixLink", "PrefixModem"),
    "uplink": System("uplink", "UplinkScenario", "UplinkLink", "UplinkModem", "UplinkQuantisation"),
}


def built_in_files() -> dict[str, Traversable]:
    """The TOML files in the systems' folders, by the scenario's name."""
    folders = (files(__package__) / system.folder for system in SYSTEMS.values())
    found = (file for folder in folders for file in folder.iterdir() if file.name.endswith(".toml"))
    return dict(sorted((file.name.removesuffix(".toml"), file) for file in found))


def system_name(scenario: Scenario) -> str:
    return next(name for name, each in SYSTEMS.items() if each.config == type(scenario).__name__)


def link_of(scenario: Scenario, trackers: Mapping[str, Tracker] | None = None) -> Link:
    return SYSTEMS[system_name(scenario)].load("link")(scenario, trackers)


def modem_of(link: Link, estimator: str) -> Modem:
    """The link's hardware with that estimator in it."""
    check_estimator(link, estimator, "fixed")
    return SYSTEMS[system_name(link.scenario)].load("modem")(link, estimator)


def has_core(scenario: Scenario) -> bool:
    system = SYSTEMS[system_name(scenario)]
    return bool(system.modem) and system.load("modem").has_core


def core_modem_of(link: Link, estimator: str) -> CoreModem:
    if not isinstance(modem := modem_of(link, estimator), CoreModem):
        raise InputError(f"the {system_name(link.scenario)} system has no core; try fbmc-eva")
    return modem


def quantisation_of(modem: Modem) -> Quantisation:
    system = SYSTEMS[system_name(modem.link.scenario)]
    return (system.load("quantisation") if system.quantisation else Quantisation)(modem)


def check_estimator(link: Link, estimator: str, backend: Backend) -> None:
    suited = link.estimators(backend)
    if estimator in suited:
        return
    if backend != "float" and (reason := link.not_in_hardware(estimator)):
        raise InputError(f"{estimator} cannot run in {backend}: {reason}")
    where = "this scenario" if backend == "float" else f"the {backend} back end"
    others = f"these do: {', '.join(suited)}"
    if not suited:
        others = f"this scenario runs in float only, with {', '.join(link.estimators('float'))}"
    elif estimator.endswith("custom") and estimator not in link.estimators("float"):
        others = "name its file in estimator.kernel"
    elif estimator == "own" and link.takes_trackers and backend == "float":
        others = "name it in estimator.function, like mine.py:wiener"
    raise InputError(f"estimator {estimator!r} does not suit {where}; {others}")
