"""A station's drives, outputs and sensors in the site file, as the buses' wiring."""

from collections.abc import Callable

from pumpctl.config.device_schema import DriveSpec, Output
from pumpctl.config.sensor_schema import AnySensor, PowerSensor, place_of
from pumpctl.config.station_schema import PumpSpec, StationSpec
from pumpctl.fieldbus.modbus.points import Point
from pumpctl.fieldbus.modbus.profile import Condition, Profile, Step, Watchdog
from pumpctl.fieldbus.modbus.profile_file import ProfileSpec
from pumpctl.fieldbus.modbus.wiring import DriveWiring, StationWiring, Wired, WiredOutput
from pumpctl.inputs.yaml_file import Place
from pumpctl.signals import TopicPoint

# Gives the profile of a name or path, or reports at that place why not. It must be a drive's, or a meter's.
Profiles = Callable[[str, Place, bool], ProfileSpec | None]

_OUTPUT_WATCHDOG = Watchdog(advice="Set the output module to switch off when the bus goes silent.")


def station_wiring(spec: StationSpec, profiles: Profiles) -> StationWiring:
    drives, sources = {}, {}
    for role, sensor in spec.sensors.by_role().items():
        sources[role] = _source(sensor, spec.pascal_per_metre, profiles, place_of(role))
    for name, pump in spec.pumps.items():
        if pump.drive is None:
            drives[name] = _switched(pump)
        elif profile := profiles(pump.drive.profile, ("pumps", name, "drive", "profile"), True):
            drives[name] = _drive(pump.drive, profile)
        if pump.meter:
            sources[f"power:{name}"] = _source(pump.meter, 1.0, profiles, ("pumps", name, "meter"))
    return StationWiring(
        drives,
        {role: source for role, source in sources.items() if isinstance(source, Wired)},
        {role: source for role, source in sources.items() if isinstance(source, TopicPoint)},
        spec.dp_is_difference,
        {name: WiredOutput(_wired(each), each.on, each.off) for name, each in spec.outputs if each},
    )


def _wired(output: Output) -> Wired:
    address = Point("coil", output.coil) if output.coil is not None else Point("holding", output.holding or 0)
    return Wired(output.bus, output.device_id, address)


def _source(sensor: AnySensor, per_metre: float, profiles: Profiles, place: Place) -> Wired | TopicPoint | None:
    if not isinstance(sensor, PowerSensor) or sensor.profile is None:
        return sensor.wiring(per_metre)
    meter = profiles(sensor.profile, (*place, "profile"), False)
    return sensor.located(meter.profile().points["power"]) if meter else None


def _drive(drive: DriveSpec, spec: ProfileSpec) -> DriveWiring:
    profile = spec.profile(drive.rated_frequency or 50.0)
    points = {name: Wired(drive.bus, drive.device_id, point) for name, point in profile.points.items()}
    return DriveWiring(profile, points, watched_only=spec.control_is_opt_in and not drive.control)


def _switched(pump: PumpSpec) -> DriveWiring:
    """A contactor or an analogue drive is a small profile whose points lie on input and output modules."""
    output, analogue = pump.switch, pump.speed_output
    assert output is not None
    points = {"control": _wired(output)}
    conditions = {"proof": (Condition("control", 0xFFFF, (output.on,), False),), "fault": ()}
    for name in conditions:
        if switch := getattr(pump, name):
            points[name] = wired = switch.wiring(1.0)
            conditions[name] = (Condition(name, wired.point.mask, (0,), not switch.invert),)
    run: list[tuple[str, int | None]] = [("control", output.on)]
    stop: list[tuple[str, int | None]] = [("control", output.off)]
    if analogue:
        low, high = analogue.raw
        reference = Point(
            "holding", analogue.holding, scale=1 / (high - low), offset=-low / (high - low), limits=(0, 0xFFFF)
        )
        points["reference"] = Wired(analogue.bus, analogue.device_id, reference)
        run, stop = [("reference", None), *run], [*stop, ("reference", low)]
    profile = Profile(
        {name: wired.point for name, wired in points.items()},
        running=conditions["proof"],
        fault=conditions["fault"],
        run=(Step(tuple(run)),),
        stop=Step(tuple(stop)),
        watchdog=_OUTPUT_WATCHDOG,
        write_function=6,
        ramp_time=analogue.ramp if analogue else 0.0,
    )
    return DriveWiring(profile, points)
