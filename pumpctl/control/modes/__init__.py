"""One file for each mode: its keys in the site file, its settings and checks, and what it demands."""

from importlib import import_module

from pumpctl.control.modes.base import Mode

# A mode's name is that of its file, whose `MODE` is its class.
NAMES = (
    "constant_speed",
    "constant_dp",
    "proportional_dp",
    "quadratic_dp",
    "remote_dp",
    "trim_and_respond",
    "valve_reset",
    "constant_pressure",
    "pressure_switch",
    "constant_flow",
    "delta_t",
    "load_following",
    "return_temperature",
    "tank_level",
)
MODES: dict[str, type[Mode]] = {name: import_module(f"{__name__}.{name}").MODE for name in NAMES}
