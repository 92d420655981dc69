"""The demo's controls: its page sets the demand, and injects faults."""

from math import inf
from typing import Any

from pumpctl.config.building import plant_of
from pumpctl.config.site import Site
from pumpctl.signals import FEW_VALVES, kind_of
from pumpctl.simulator.booster import Booster
from pumpctl.simulator.building import BuildingPlant
from pumpctl.simulator.faults import Fault
from pumpctl.simulator.station import Plant


class PlantControls:
    def __init__(self, site: Site, plants: dict[str, Plant]) -> None:
        self._plants = plants
        self._offers = {name: _offers(site, name, plant) for name, plant in plants.items()}
        self._full = {name: _full_load(site, name, plant) for name, plant in plants.items()}

    def describe(self, station: str) -> dict[str, Any]:
        if (plant := self._plants.get(station)) is None:
            return {}
        held, active = plant.conditions.load, {_identity(fault) for fault in plant.conditions.in_force}
        load = plant.settings.load.at(plant.time) if held is None else held
        return {
            "load_pct": round(100 * load / self._full[station]),
            "load_held": held is not None,
            "faults": [
                {"label": label, "on": _identity(fault) in active} for label, fault in self._offers[station].items()
            ],
        }

    def act(self, station: str, request: Any) -> None:
        match request if station in self._plants else None:
            case {"load_pct": None}:
                fault, on = Fault("load", 0.0), False
            case {"load_pct": int() | float() as share} if 0 <= share <= 100:
                fault, on = Fault("load", 0.0, inf, value=share / 100 * self._full[station]), True
            case {"fault": str() as label, "on": bool() as on} if label in self._offers[station]:
                fault = self._offers[station][label]
            case _:
                raise ValueError("Give a load_pct from 0 to 100, or one of this station's faults.")
        self._plants[station].conditions.impose(fault, on, self._plants[station].time)


def _full_load(site: Site, name: str, plant: Plant) -> float:
    """What the page's 100 % stands for: a share, or a flow."""
    if plant_of(site, name).by_share:
        return 1.0
    return 1.2 * max(plant.settings.load.values) or site.stations[name].curve.design_flow


def _identity(fault: Fault) -> tuple[str, int | None, str | None]:
    return fault.kind, fault.pump, fault.sensor


def _offers(site: Site, name: str, plant: Plant) -> dict[str, Fault]:
    offers = {f"Trip {pump}": Fault("drive_trip", 0.0, pump=n) for n, pump in enumerate(site.spec.stations[name].pumps)}
    many = sum(kind_of(role) == "valve" for role in plant.sensors) > FEW_VALVES
    for role in ("valve" if many and kind_of(each) == "valve" else each for each in plant.sensors):
        offers[f"Fail the {role.replace('_', ' ').replace(':', ' ')} sensor"] = Fault("sensor_dead", 0.0, sensor=role)
    offers["Cut the bus"] = Fault("link_lost", 0.0)
    if isinstance(plant, BuildingPlant):
        return offers | _building_offers(plant)
    offers["Run dry"] = Fault("no_water", 0.0)
    return offers | ({"Burst a pipe": Fault("burst", 0.0)} if isinstance(plant.water, Booster) else {})


def _building_offers(plant: BuildingPlant) -> dict[str, Fault]:
    offers = {
        "Override the setpoint": Fault(
            "setpoint_override", 0.0, value=0.9 * plant.own_setpoint / plant.pascal_per_metre
        ),
        "Put the loop in hand": Fault("loop_in_hand", 0.0, value=1.0),
        "Stop the pumps": Fault("pumps_off", 0.0),
        "Reboot the controller": Fault("controller_reboot", 0.0, 20.0),
    }
    if valve := next((role[6:] for role in plant.sensors if kind_of(role) == "valve"), None):
        offers[f"Drive {valve} wide open"] = Fault("rogue_coil", 0.0, valve=valve)
    return offers
