"""The systems that a scenario's `system` setting can name. Each is imported when it is used."""

from pkgutil import resolve_name

from fadeloop.link.system import Scenario

DEFAULT_SYSTEM = "pilot-grid"
SYSTEMS = {
    "pilot-grid": "fadeloop.link.grid.settings:GridScenario",
    "per-carrier": "fadeloop.link.carrier.settings:CarrierScenario",
    "pilot-comb": "fadeloop.link.comb.settings:CombScenario",
    "basis-expansion": "fadeloop.link.bem.settings:BemScenario",
    "prefix-training": "fadeloop.link.prefix.settings:PrefixScenario",
    "uplink": "fadeloop.link.uplink.settings:UplinkScenario",
}


def scenario_class(system: str) -> type[Scenario]:
    return resolve_name(SYSTEMS[system])


def system_name(scenario: Scenario) -> str:
    place = f"{type(scenario).__module__}:{type(scenario).__name__}"
    return next(name for name in SYSTEMS if SYSTEMS[name] == place)
