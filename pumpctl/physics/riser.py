"""A closed loop whose terminals hang one after another along the mains, each behind a valve that modulates."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt

from pumpctl.physics.loop import Balancing, BranchHeads, flow_share
from pumpctl.physics.roots import rising_root


@dataclass(frozen=True, slots=True)
class Branch:
    name: str
    flow: float
    three_way: bool = False


@dataclass(frozen=True, slots=True)
class Riser:
    """`branches` are in order from the pumps. At full flow, each stretch of the mains loses the same head."""

    branches: tuple[Branch, ...]
    balancing: Balancing
    mains_loss: float
    branch_loss: float

    @property
    def design_flow(self) -> float:
        return sum(branch.flow for branch in self.branches)

    @property
    def design_head(self) -> float:
        return self.mains_loss + self.branch_loss

    def curve(self, load: float, own: Sequence[float | None] = ()) -> "RiserCurve":
        """`own` are the loads of branches that do not follow the building's."""
        stretch, beyond = self.mains_loss / len(self.branches), 0.0
        stages: list[Stage] = []
        for index in reversed(range(len(self.branches))):
            branch, its = self.branches[index], own[index] if own else None
            asked = branch.flow * (
                1.0 if branch.three_way else flow_share(self.balancing, load if its is None else its)
            )
            # Balancing valves take up what the nearer branches have over the farthest at full flow.
            rated = self.branch_loss + stretch * len(stages) * (self.balancing == "static")
            limit = inf if branch.three_way and self.balancing == "static" else asked
            beyond += branch.flow
            stages.append(Stage(branch.name, asked, limit, rated / branch.flow**2, stretch / beyond**2))
        return RiserCurve(stages)


@dataclass(frozen=True, slots=True)
class Stage:
    """A branch with its valve wide open, and the stretch of mains before it."""

    name: str
    asked: float
    limit: float
    resistance: float
    mains: float


class RiserCurve:
    """The riser at one set of loads. It is solved from the far end back to the pumps."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self._walk = [(stage.limit, stage.resistance, stage.mains) for stage in stages]
        self._share = 0.5
        self.asked_flow = sum(stage.asked for stage in stages)

    def from_far_end(self, head: float) -> tuple[float, float]:
        """The Δp at the pumps and their flow, for a Δp at the last branch."""
        flow = 0.0
        for limit, resistance, mains in self._walk:
            taken = sqrt(head / resistance)
            flow += taken if taken < limit else limit
            head += mains * flow * flow
        return head, flow

    def _far_head(self, head: float) -> float:
        if head <= 0:
            return 0.0
        far = rising_root(lambda far: self.from_far_end(far)[0] - head, 0.0, head, self._share * head)
        self._share = far / head
        return far

    def flow(self, head: float) -> float:
        return self.from_far_end(self._far_head(head))[1]

    def branches(self, head: float) -> BranchHeads:
        return self.branches_from(self._far_head(head))

    def branches_from(self, head: float) -> BranchHeads:
        """For a Δp at the last branch."""
        found, flow = {}, 0.0
        for stage in self.stages:
            found[stage.name] = (head, stage.resistance * stage.asked**2)
            flow += min(sqrt(head / stage.resistance), stage.limit)
            head += stage.mains * flow * flow
        return found
