"""Where a device is found, and how a pump is driven, in the site file."""

from typing import Annotated, Self

from pydantic import AfterValidator, ValidationInfo, model_validator

from pumpctl.fieldbus.modbus.profile_file import shipped_names
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.fields import (
    PAIR,
    Flag,
    Name,
    Section,
    Word,
    integer,
    measure,
    parse_integer,
    scalar,
    suggestion,
)
from pumpctl.inputs.validation import MistakeAt


def declared_in(section: str) -> AfterValidator:
    """The name must be a key of a section at the top of the file, which is the validation context."""

    def check(name: str, info: ValidationInfo) -> str:
        declared = (info.context or {}).get(section)
        if isinstance(declared, dict) and declared and name not in declared:
            raise ValueError(f"{quoted(name)} is not under {section}. {suggestion(name, declared)}")
        return name

    return AfterValidator(check)


def _register(text: str) -> int:
    address = parse_integer(text)
    for first, last, key in (
        (30001, 39999, "input"),
        (40001, 49999, "holding"),
        (300001, 365536, "input"),
        (400001, 465536, "holding"),
    ):
        if first <= address <= last and not text.lower().startswith("0x"):
            literal = f" If it really is wire address {address}, write 0x{address:X}." if address < 65536 else ""
            raise ValueError(
                f"{address} is a manual's numbering, which starts at {first}; addresses here start at 0, "
                f"as on the wire. Write '{key}: {address - first}'.{literal}"
            )
    if not 0 <= address <= 65535:
        raise ValueError(f"{address} is out of range. Use 0 to 65535.")
    return address


Register = Annotated[int, *scalar(_register, "0 to 65535", "integer", "string")]


def _profile(text: str) -> str:
    if text not in shipped_names() and not text.lower().endswith((".yaml", ".yml")):
        raise ValueError(
            f"there is no profile {quoted(text)}. {suggestion(text, shipped_names())} Or give the path of a .yaml file."
        )
    return text


BusName = Annotated[Name, declared_in("buses")]
DeviceId = Annotated[int, *integer(1, 255)]
ProfileName = Annotated[str, *scalar(_profile, "name or path")]


class Device(Section):
    bus: BusName
    """The name of a bus."""
    device_id: DeviceId
    """Its Modbus address on that bus. On an RTU line, those above 247 are reserved."""


class DriveSpec(Device):
    profile: ProfileName
    """A shipped profile, such as generic or abb-acs580, or the path of your own."""
    rated_frequency: Annotated[float, *measure("frequency", "10 Hz", "600 Hz")] | None = None
    """For profiles that work in Hz: the frequency at the pump's rated speed. Default 50 Hz."""
    control: Flag = False
    """For profiles whose control is an opt-in: whether to write to it. Default false."""


class Output(Device):
    coil: Register | None = None
    """A coil (function 5), counted from 0."""
    holding: Register | None = None
    """A whole holding register (function 6), counted from 0."""
    on: Word = 1
    """What is written to run. Default 1."""
    off: Word = 0
    """What is written to stop. Default 0."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.coil is None) == (self.holding is None):
            raise ValueError("an output needs exactly one address. Give either 'coil: N' or 'holding: N'.")
        if self.on == self.off or (self.coil is not None and max(self.on, self.off) > 1):
            raise ValueError("'on' and 'off' must differ, and for a coil be 0 or 1.")
        return self


class SpeedOutput(Device):
    holding: Register
    """The analogue output's register (function 6), counted from 0."""
    raw: Annotated[tuple[Word, Word], PAIR]
    """The raw values for no speed and for rated speed, such as [4000, 20000]."""
    ramp: Annotated[float, *measure("time", "100 ms", "5 min")] = 10.0
    """The drive's time from rest to rated speed, since nothing reports its speed. Default 10 s."""

    @model_validator(mode="after")
    def _spans(self) -> Self:
        if abs(self.raw[1] - self.raw[0]) < 50:
            raise MistakeAt(
                "raw", "this is too coarse for a speed. Give the raw values at the ends of the output's range."
            )
        return self
