"""The pressure loop as the sequencer's parts see it within one cycle, and what they ask of it."""

from pumpctl.control.values import LoopFeedback


class LoopRequest:
    SNAPSHOT = "wanted_flow"

    def __init__(self) -> None:
        self.wanted_flow = 0.0
        self.begin(LoopFeedback(), settled=False)

    def begin(self, loop: LoopFeedback, settled: bool) -> None:
        self.shutoff, self.conductance, self.settled = loop.shutoff, loop.conductance, settled
        self.active, self.saturated, self.ramping_up = loop.active, loop.saturated, loop.ramping_up
        self.released = False

    def release(self) -> None:
        self.released = True
        self.active = self.saturated = self.settled = False
