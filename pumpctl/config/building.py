"""The simulated building of a station that only supervises. What the site file leaves out is made up."""

from pumpctl.config.plant_schema import BranchSpec, Load, Losses, OwnLoopSpec, PlantSpec, ValveLoopsSpec
from pumpctl.config.pump_schema import DutyPoint, PumpModel
from pumpctl.config.site import Site
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.fields import suggestion
from pumpctl.inputs.units import Quantity
from pumpctl.physics.loop import Loop
from pumpctl.physics.pump import Pump
from pumpctl.physics.riser import Riser
from pumpctl.simulator.building import OwnLoop

# Of a made-up riser: its coils' flows in m³/h, in turn, and the hours of a day at each load.
COILS = (12.0, 16.0, 9.0, 14.0, 10.0)
DAY = {
    0.25: 6.0,
    0.3: 2.0,
    0.35: 2.0,
    0.4: 2.0,
    0.45: 2.0,
    0.5: 2.0,
    0.55: 2.0,
    0.6: 1.5,
    0.65: 1.5,
    0.7: 1.5,
    0.75: 1.5,
}
NAMELESS = [f"coil{n + 1}" for n in range(len(COILS))]
# The shares of the building's setpoint that its mains and a branch need at full load.
MAINS, BRANCH = 0.5, 0.4
# Made-up pumps give the design flow at this much over the highest head that is asked of them.
MARGIN = 1.1


def plant_of(site: Site, name: str) -> PlantSpec:
    """A station's plant section, with a made-up riser filled in."""
    spec, here = site.spec.stations[name], ("stations", name, "plant")
    plant = spec.plant or PlantSpec.model_construct(kind="made_up")
    if not spec.supervise:
        if plant.kind == "made_up" or "building" in plant.model_fields_set:
            key = "kind" if plant.kind == "made_up" else "building"
            raise site.error((*here, key), "this is for a station that only supervises. Describe the plant without it.")
        return plant
    if plant.kind not in ("closed_loop", "riser", "made_up"):
        raise site.error((*here, "kind"), "a building's own loop is a riser or a closed_loop. Use one, or made_up.")
    if plant.pumps:
        raise site.error((*here, "pumps"), "this station has no pumps of its own. Describe them under 'building'.")
    if plant.kind != "made_up":
        return plant
    flows = {valve: COILS[n % len(COILS)] / 3600 for n, valve in enumerate(spec.sensors.valves or NAMELESS)}
    meter = spec.sensors.flow and spec.sensors.flow.ends(1.0)
    whole = spec.control.design.flow if spec.control.design else 0.7 * meter[1] if meter else None
    scale, own = whole / sum(flows.values()) if whole else 1.0, own_loop(site, name).setpoint
    made_up = {
        "kind": "riser",
        "branches": {valve: BranchSpec.model_construct(flow=scale * flow) for valve, flow in flows.items()},
        "losses": Losses.model_construct(
            mains=Quantity(MAINS * own, "pressure"), branch=Quantity(BRANCH * own, "pressure")
        ),
        "load": plant.load or Load.model_construct(hours=DAY),
        "valve_loops": plant.valve_loops or ValveLoopsSpec(),
    }
    return plant.model_copy(update=made_up)


def _stated(site: Site, name: str) -> OwnLoopSpec:
    plant = site.spec.stations[name].plant
    return plant.building if plant else OwnLoopSpec()


def own_loop(site: Site, name: str) -> OwnLoop:
    spec, stated, wired = site.spec.stations[name], _stated(site, name), site.wiring[name].setpoint
    assert spec.supervise and wired
    setpoint = stated.setpoint or spec.supervise.fallback or spec.supervise.range[1]
    pascals = setpoint.head(spec.pascal_per_metre) * spec.pascal_per_metre
    return OwnLoop(pascals, stated.min_speed, wired.priority, wired.resolution)


def own_pumps(site: Site, name: str, loop: Loop | Riser) -> dict[str, Pump]:
    spec, stated, models = site.spec.stations[name], _stated(site, name), site.spec.pump_models
    if stated.model and stated.model not in models:
        hint = suggestion(stated.model, models) if models else "Add it there, or remove this."
        place = ("stations", name, "plant", "building", "model")
        raise site.error(place, f"{quoted(stated.model)} is not under pump_models. {hint}")
    own = own_loop(site, name).setpoint / spec.pascal_per_metre
    most = max(loop.mains_loss + loop.branch_loss, own, site.supervised[name].curve.design_head)
    # Terminals that nothing limits take more than their design flow.
    flow = max(loop.design_flow, loop.curve(1.0).flow(own))
    duty = DutyPoint.model_construct(flow=flow / stated.pumps, head=Quantity(MARGIN * most, "length"), efficiency=0.7)
    model = models[stated.model] if stated.model else PumpModel.model_construct(duty_point=duty)
    return dict.fromkeys(pump_names(site, name), model.pump_in(spec.fluid))


def pump_names(site: Site, name: str) -> list[str]:
    return list(site.spec.stations[name].pumps) or [f"p{n + 1}" for n in range(_stated(site, name).pumps)]


def made_up_note(site: Site, name: str) -> str | None:
    """What a reader of the results must be told."""
    if name not in site.supervised:
        return None
    plant = site.spec.stations[name].plant
    if plant and plant.kind != "made_up":
        return None if plant.building.model else "its pumps are made up to suit the riser. See plant.building.model."
    return (
        "this building is made up, from the valves' names and the range. It shows how pumpctl acts, and not what your "
        "building would save. A plant section can describe the real one."
    )
