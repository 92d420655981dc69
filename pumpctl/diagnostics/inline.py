"""The diagnostics between two cycles, for `simulate` and `Controller`. The daemon gives them a thread instead."""

from collections.abc import Sequence
from dataclasses import replace

from pumpctl.control.settings import StationSettings
from pumpctl.control.station import Station
from pumpctl.diagnostics.observation import Observation, Sampler
from pumpctl.diagnostics.station import Diagnostics
from pumpctl.signals import Command, Decision, Readings


class InlineDiagnostics(Diagnostics):
    """`seen` is what they were shown of the last cycle, if anything."""

    def __init__(self, settings: StationSettings) -> None:
        super().__init__(settings)
        self.seen: Observation | None = None
        self._sampler = Sampler()

    def cycle(self, station: Station, now: float, readings: Readings, commands: Sequence[Command] = ()) -> Decision:
        """Steps the station with what was last learned, and then learns from it."""
        decision = station.step(now, readings, commands, (), self.learned() if self.seen else None)
        self.seen = self._sampler.take(station)
        if self.seen:
            self.step(self.seen)
            if self.events:
                return replace(decision, events=(*decision.events, *self.take_events()))
        return decision
