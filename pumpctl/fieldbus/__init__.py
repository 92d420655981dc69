"""Field buses. Each kind has a folder, which is reached only through this list and the interface in `base`."""

from importlib import import_module

from pumpctl.fieldbus.base import BusKind, DeviceProfile
from pumpctl.fieldbus.wiring import Address

# A kind's name is that of its folder, whose `KIND` is its class.
NAMES = ("modbus", "bacnet")
KINDS: list[type[BusKind]] = [import_module(f"{__name__}.{name}").KIND for name in NAMES]
SCHEMES = {scheme: kind for kind in KINDS for scheme in kind.urls}
PROFILE_SCHEMAS = [kind.profile_schema for kind in KINDS if kind.profile_schema]


def kind_at(address: Address) -> type[BusKind]:
    return SCHEMES[address.scheme]


def shipped_profiles() -> dict[str, DeviceProfile]:
    return {name: profile for kind in KINDS for name, profile in kind.shipped_profiles().items()}
