"""The head that a mode asks for at a flow."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class SetpointCurve:
    """From `zero_flow_head` at no flow to `design_head` at `design_flow`, and level beyond it.

    It rises with the flow to the power `exponent`, or not at all if that is 0. One that `boosts` holds a pressure
    behind check valves, and an `open_loop` one holds nothing. `mode` is only for showing.
    """

    mode: str
    design_head: float
    design_flow: float
    zero_flow_head: float
    exponent: int = 0
    boosts: bool = False
    open_loop: bool = False

    def with_design_head(self, head: float) -> "SetpointCurve":
        """A booster's friction stays what it is; a Δp curve keeps its shape."""
        if self.boosts:
            zero = max(self.zero_flow_head + head - self.design_head, 0.1 * head)
        else:
            zero = self.zero_flow_head * head / self.design_head
        return replace(self, design_head=head, zero_flow_head=zero)

    def head(self, flow: float) -> float:
        if not self.exponent or flow >= self.design_flow:
            return self.design_head
        share = flow / self.design_flow if flow > 0 else 0.0
        return self.zero_flow_head + (self.design_head - self.zero_flow_head) * share**self.exponent
