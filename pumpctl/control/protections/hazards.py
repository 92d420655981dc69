"""What guards a station against each hazard. `check` asks this of the site file, and the controller of the readings
that work now.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from pumpctl.control.protections import PROTECTIONS
from pumpctl.control.protections.base import SHUT_AT_START, STATE_CURVES, Available, Guards
from pumpctl.control.settings import StationSettings

TITLES = {code: each.title for code, each in PROTECTIONS.items() if each.title}
TITLES |= {"generator_flow": "a generator with no flow", "fail_to_stop": "a pump that does not stop"}


@dataclass(frozen=True, slots=True)
class Hazard:
    """`warning` says what is left open, and how to close it. It is empty if `guards` are enough."""

    code: str
    guards: tuple[str, ...]
    warning: str


def hazards(
    settings: StationSettings, sensors: Collection[str], reports: Mapping[str, Collection[str]]
) -> list[Hazard]:
    have, found = Available(settings, sensors, reports), []
    assessed = {code: each.guards(have) for code, each in PROTECTIONS.items()}
    for code, guards in (assessed | {"generator_flow": _permit(have), "fail_to_stop": _proof_of_stop(have)}).items():
        if guards:
            working, title = tuple(name for name, works in guards[0].items() if works), TITLES[code]
            opening = f"Protection against {title} is partial." if working else f"Nothing guards against {title}."
            found.append(Hazard(code, working, "" if working and guards[1] else f"{opening} {guards[2]}"))
    return found


def _permit(have: Available) -> Guards | None:
    if not have.settings.own.generator():
        return None
    permit = "permit" in have.settings.outputs
    sure = {"the flow meter": permit and "flow" in have.sensors, "the pumps' power": permit and have.sloped_power}
    remedy = (
        have.add("a flow meter") if permit else "Wire outputs.permit to the generator, and keep its own flow switch."
    )
    enough = any(sure.values())
    if enough and have.guessed and "flow" not in have.sensors:
        enough, remedy = False, f"{SHUT_AT_START} Add a flow meter, or {STATE_CURVES}."
    return sure | {"the pumps' running feedback": permit}, enough, remedy


def _proof_of_stop(have: Available) -> Guards:
    unseen = have.lacking("running", "power")
    remedy = f"A welded contactor would go unseen. Add a proof input to {unseen}."
    return {"an alarm, from each pump's feedback": not unseen}, True, remedy
