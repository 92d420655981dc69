"""One file for each protection: its keys in the site file, its default policy, its cause, and what it needs."""

from importlib import import_module

from pumpctl.control.protections.base import Protection

# A protection's code is the name of its file, whose `PROTECTION` is its class. The first that trips is the one shown.
CODES = (
    "dry_run",
    "overpressure",
    "overflow",
    "low_npsh",
    "burst",
    "closed_valve",
    "low_flow",
    "low_pressure",
)
PROTECTIONS: dict[str, type[Protection]] = {code: import_module(f"{__name__}.{code}").PROTECTION for code in CODES}
