"""What is made of valves' positions over days, with the positions given."""

import pytest

from pumpctl.control.alarms import Alarms
from pumpctl.control.valves.monitor import LoopState, ValveMonitor


class Building:
    def __init__(self, count=6, ignore=True):
        self.alarms = Alarms([])
        self.monitor = ValveMonitor({f"v{n}": 1.0 for n in range(count)}, ignore, self.alarms)
        self.now = 0.0

    def hold(self, hours, *positions, rest=0.5, at_most=True, flow=0.5):
        names, loop = self.monitor.valves, LoopState(True, at_most, 1.0, flow, True, lambda: 500.0)
        values = {f"valve:{name}": positions[n] if n < len(positions) else rest for n, name in enumerate(names)}
        for _ in range(round(hours * 60)):
            self.now += 60
            self.monitor.step(values, loop, self.now, 60)
            self.monitor.count_requests([name for name, valve in names.items() if valve.wide_open], 60)
            self.alarms.step(60)
        return [each.code for each in self.alarms.status() if each.state == "unacknowledged"]

    def counts(self, name="v0"):
        return self.monitor.counts(self.monitor.valves[name])


@pytest.mark.parametrize(
    ("count", "positions", "options", "named"),
    [
        (6, [1], {}, ["v0"]),
        (12, [1, 1], {}, ["v0", "v1"]),
        (6, [0.96], {}, ["v0"]),
        (6, [0.94], {}, []),
        (6, [1], {"at_most": False}, []),
        (6, [1, 1], {}, []),
        (6, [1], {"rest": 0.9}, []),
        (6, [1], {"rest": 0.75, "flow": 0.95}, []),
        (1, [1], {}, []),
    ],
)
def test_only_a_valve_that_stands_out_at_the_most_dp_is_a_rogue(count, positions, options, named):
    building = Building(count)
    building.hold(3, *positions, **options)
    assert list(building.monitor.rogues.named) == named


def test_a_night_is_no_recovery_but_each_day_brings_a_retry():
    building = Building()
    building.hold(2, 1)
    assert (building.hold(10, 0, at_most=False), building.counts()) == (["rogue_valve"], False)
    building.hold(13.2, 1, at_most=False)
    assert building.counts()
    building.hold(0.4, 1)
    assert not building.counts()
    assert (building.hold(0.3, 0.8), building.counts()) == ([], True)


def test_request_hours_alarm_from_40_hours_and_start_afresh():
    building = Building()
    assert building.hold(12, 0.5) == building.hold(27, 1, at_most=False) == []
    assert building.hold(2, 1, at_most=False) == ["valve_requests"]
    building.monitor.reset()
    assert building.hold(39, 1, at_most=False) == []
    assert building.hold(360, 1, at_most=False) == ["valve_requests"]
    assert building.hold(2, 1, at_most=False) == []


def test_an_end_stop_short_of_100_percent_is_forgotten_when_the_valve_passes_it():
    building = Building()
    valve = building.monitor.valves["v0"]
    building.hold(0.3, 0.97, at_most=False)
    assert valve.wide_open
    building.hold(0.1, 1, at_most=False)
    building.hold(1, 0.97, at_most=False)
    assert not valve.wide_open
