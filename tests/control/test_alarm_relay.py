import pytest

from pumpctl.analysis.simulate import Simulation
from pumpctl.control.shadow import Shadow
from pumpctl.control.station import Station
from pumpctl.control.status import status
from pumpctl.control.supervise.station import SupervisingStation
from pumpctl.signals import Command, Notice, Readings
from tests.control.supervise.building import settings as supervising
from tests.rig import example


def with_relay(name, keys=""):
    more = f"outputs: {{alarm: {{bus: field, device_id: 10, coil: 7{keys}}}}}\n"
    more += "    commands: {allow: [acknowledge, shelve]}"
    return example(name, ("    control:\n", f"    {more}\n    control:\n"))


WARNING, CRITICAL = Notice("http_failed", "Taken."), Notice("controller_failed", "Failed.")
STEPS = [
    [],
    [WARNING],
    [Command("acknowledge")],
    [CRITICAL],
    [Command("shelve", choice="controller_failed")],
    [Notice("http_failed")],
]


@pytest.mark.parametrize(
    ("keys", "shown"),
    [("", "011110"), (", severity: critical", "000100"), (", until: acknowledged", "010100")],
)
def test_which_alarms_switch_it(keys, shown):
    settings, world = with_relay("heating-loop", keys)
    run, found = Simulation(settings, world), ""
    for given in STEPS:
        commands, notices = ([each for each in given if isinstance(each, kind)] for kind in (Command, Notice))
        run.station.step(run.time, run.plant.readings(), commands, notices)
        run.run_until(run.time + 10)
        found += str(int(run.plant.water.outputs["alarm"]))
        assert status(run.station).own.outputs == {"alarm": found[-1] == "1"}
    assert found == shown


@pytest.mark.parametrize("name", ["booster", "roof-tank", "pressure-switches", "valve-reset"])
def test_it_works_in_any_mode_and_through_a_shutdown_but_not_in_shadow(name):
    settings, world = with_relay(name)
    readings, station = Simulation(settings, world).plant.readings(), Station(settings)
    assert station.step(0.0, readings).outputs == {"alarm": False}
    assert station.step(1.0, readings, notices=[WARNING, Notice("shutdown")]).outputs == {"alarm": True}
    assert not Shadow(settings).step(0.0, readings, notices=[WARNING]).outputs


def test_a_supervising_station_has_one_and_says_when_it_cannot_be_written():
    settings = supervising(("    control:", "    outputs: {alarm: {bus: bms, device_id: 1, coil: 7}}\n    control:"))
    station, readings = SupervisingStation(settings), Readings((), {}, failed_outputs={"alarm": "no answer"})
    shown = [station.step(float(now), readings).outputs["alarm"] for now in range(0, 60, 2)]
    assert (shown[0], shown[-1]) == (False, True)
    assert "output_failed" in {each.code for each in station.status().alarms}
    assert not SupervisingStation(settings, watching=True).step(0.0, readings, notices=[WARNING]).outputs
