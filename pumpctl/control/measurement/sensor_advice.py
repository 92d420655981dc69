"""What a failed sensor's alarm says."""

from collections.abc import Sequence

from pumpctl.signals import Sample

_CHECK = "Check both against a gauge."
FALLBACKS = {
    "pressure": "The pumps run without it, no faster than is safe",
    "flow": "The setpoint stays at its design value",
    "power": "The pumps' own figures are used",
    "backup_pressure": "The main sensor has no backup",
    **dict.fromkeys(["remote", "valve", "requests"], "The setpoint stays on or over the local curve"),
    "call": "The generator is taken to call",
    **dict.fromkeys(
        ["generator_load", "supply_temperature", "return_temperature"], "A flow that depends on it is raised"
    ),
    "outside_temperature": "Frost protection is on",
    "secondary_flow": "It is not compared with the primary flow",
    **dict.fromkeys(
        ["fill_level", "overflow_float", "high_float", "low_float"], "Only what still shows the level fills the tank"
    ),
}


def failure_message(roles: Sequence[str], sample: Sample, fallback: str) -> str:
    """`roles` have failed together, and `sample` is that of the first."""
    names = " and ".join(spoken(role) for role in roles[:4]) + " and more" * (len(roles) > 4)
    suspect = f"{sample.device} and its wiring" if sample.device else "sensor and its connection"
    return f"No {names} reading: {sample.problem}. {fallback}. Check the {suspect}."


def disagreement_message(wrong: dict[str, str]) -> str:
    for role, other in (("pressure", "backup"), ("backup_pressure", "main")):
        if role in wrong:
            return f"The two pressure sensors disagree. The {other} one is used, since {wrong[role]}. {_CHECK}"
    return f"The two pressure sensors disagree, and nothing shows which is right. The lower is used. {_CHECK}"


def spoken(role: str) -> str:
    kind, _, name = role.partition(":")
    return f"{kind.replace('_', ' ')} {name}".strip()


def jump_message(size: str) -> str:
    return (
        f"The pressure reading has jumped up by {size}, faster than a true pressure can. That much is taken off it. "
        "Check the sensor against a gauge, and then give a reset."
    )
