"""Home Assistant's MQTT discovery: a device for each station, whose entities read its state topic.

A user's name goes into a discovery topic only as a digest, and into a template only as an escaped string.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pumpctl import __version__

COMPONENTS = ("sensor", "binary_sensor")
_NODE = "pumpctl_"


class _Entity(NamedTuple):
    name: str
    value: str
    unit: str | None = None
    device_class: str | None = None
    state_class: str | None = "measurement"


_STATION = (
    _Entity("State", "state", state_class=None),
    # A state may have at most 255 characters.
    _Entity("Reason", "reason[:255]", state_class=None),
)
_POWER = (
    _Entity("Power", "power_w", "W", "power"),
    _Entity("Energy", "energy_kwh", "kWh", "energy", "total_increasing"),
)
_PUMP = (_Entity("speed", "speed_pct", "%"), _Entity("hours", "hours", "h", "duration", "total_increasing"))
_SUPERVISING = (
    _Entity("The building's own setpoint", "supervise.building_kpa", "kPa", "pressure"),
    _Entity("Wanted setpoint", "supervise.wanted_kpa", "kPa", "pressure"),
    _Entity("Setpoint writes", "supervise.writes", state_class="total_increasing"),
)
_TRIAL = (
    _Entity("Saving, measured", "supervise.trial.saving_pct", "%"),
    _Entity("Saving, at least", "supervise.trial.low_pct", "%"),
    _Entity("Saving, at most", "supervise.trial.high_pct", "%"),
)


def _own(state: dict[str, Any], sensors: frozenset[str]) -> Iterator[_Entity]:
    supervise = state.get("supervise")
    if "power" in sensors or not supervise:
        yield from _POWER
    if "flow" in sensors or not supervise:
        yield _Entity("Flow", "flow_m3h" if "flow" in sensors else "estimated_flow_m3h", "m³/h", "volume_flow_rate")
    if supervise:
        yield from _SUPERVISING + _TRIAL * bool(supervise["trial"])
    if any(role == "pressure" or role.startswith("remote:") for role in sensors):
        yield _Entity("Pressure", "pressure_kpa", "kPa", "pressure")
        yield _Entity("Setpoint", "setpoint_kpa", "kPa", "pressure")
    if state["savings"] and state["savings"]["baseline"]:
        yield _Entity("Energy saved, modelled", "savings.saved_kwh", "kWh", "energy", "total")
    for role in sorted(sensors):
        if role.endswith("_temperature") and ":" not in role:
            yield _Entity(role.replace("_", " ").capitalize(), f"sensors.{role}_c", "°C", "temperature")
    if any(role.startswith("valve:") for role in sensors):
        # An entity for each valve would be hundreds, all of which the building system has already.
        most = "sensors.get('valve_pct', {}).values() | reject('none') | max | default(None)"
        yield _Entity("Most open valve", most, "%")
    if "fill_level" in sensors:
        yield _Entity("Level", "sensors.fill_level_pct", "%")


def _digest(*names: str) -> str:
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:16]


def _literal(name: str) -> str:
    """As a string in Jinja. JSON's escapes would split an emoji in two."""
    return "'" + re.sub(r"[^A-Za-z0-9 _-]", lambda match: f"\\U{ord(match[0]):08x}", name) + "'"


def state_topic_of(topic: str, payload: bytes, status_topic: str) -> str | None:
    """What an announcement reads, if the site with this status topic made it."""
    try:
        config = json.loads(payload)
        ours = topic.split("/")[-3].startswith(_NODE) and config["availability_topic"] == status_topic
        return str(config["state_topic"]) if ours else None
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def announcements(
    site: str, station: str, state: dict[str, Any], sensors: frozenset[str], state_topic: str, status_topic: str
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each entity's topic under the discovery prefix, and its configuration."""
    node = f"{_NODE}{_digest(site, station)}"

    def announce(component: str, name: str, template: str, **more: str | None) -> tuple[str, dict[str, Any]]:
        return f"{component}/{node}/{_digest(name)}/config", {
            "name": name,
            "unique_id": f"{node}_{_digest(name)}",
            "state_topic": state_topic,
            "availability_topic": status_topic,
            "value_template": f"{{{{ {template} }}}}",
            "device": {
                "identifiers": [node],
                "name": f"{site} {station}",
                "model": "Supervised loop" if "supervise" in state else "Pump station",
                "sw_version": __version__,
            },
            "origin": {"name": "pumpctl", "sw_version": __version__},
            **{key: value for key, value in more.items() if value},
        }

    def sensor(entity: _Entity, template: str, prefix: str = "") -> tuple[str, dict[str, Any]]:
        kinds = {
            "unit_of_measurement": entity.unit,
            "device_class": entity.device_class,
            "state_class": entity.state_class,
        }
        return announce("sensor", prefix + entity.name, template, **kinds)

    for entity in (*_STATION, *_own(state, sensors)):
        yield sensor(entity, f"value_json.{entity.value}")
    yield announce("binary_sensor", "Alarm", "'ON' if value_json.alarms else 'OFF'", device_class="problem")
    for name in sorted(state["pumps"]):
        # A retained state may be from before the pump was added. 'None' is shown as unknown.
        get = f"value_json.pumps.get({_literal(name)}, {{}}).get"
        running = f"'ON' if {get}('running') else 'OFF' if {get}('running') is false else 'None'"
        yield announce("binary_sensor", f"{name} running", running, device_class="running")
        yield from (sensor(entity, f"{get}('{entity.value}')", f"{name} ") for entity in _PUMP)
