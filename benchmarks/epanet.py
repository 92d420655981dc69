"""Unequal pumps in parallel, against EPANET. Needs the `oracle` extra. Run: python -m benchmarks.epanet"""

import tempfile
from itertools import product

import wntr

from pumpctl.physics.parallel import operating_point
from tests.physics.test_physics import make_pump

PUMPS = [make_pump(20 / 3600, 55.0, 1.35), make_pump(45 / 3600, 50.0, 1.2), make_pump(8 / 3600, 62.0, 1.6)]
LIFT, LENGTH, BORE, HAZEN_WILLIAMS = 25.0, 400.0, 0.1, 130.0


def epanet(speeds, folder):
    network = wntr.network.WaterNetworkModel()
    network.options.hydraulic.accuracy = 1e-6
    network.add_reservoir("source", base_head=0.0)
    network.add_reservoir("top", base_head=LIFT)
    network.add_junction("manifold")
    network.add_pipe("main", "manifold", "top", LENGTH, BORE, HAZEN_WILLIAMS)
    for index, (pump, speed) in enumerate(zip(PUMPS, speeds, strict=True)):
        network.add_curve(
            f"c{index}", "HEAD", [(k * pump.duty_flow, pump.head(k * pump.duty_flow, 1)) for k in (0, 1, 1.5)]
        )
        network.add_pump(f"p{index}", "source", "manifold", "HEAD", f"c{index}", speed)
    result = wntr.sim.EpanetSimulator(network).run_sim(f"{folder}/run")
    return result.node["head"]["manifold"].iloc[0], [result.link["flowrate"][f"p{index}"].iloc[0] for index in range(3)]


def system_flow(head):
    return (max(0.0, head - LIFT) * HAZEN_WILLIAMS**1.852 * BORE**4.871 / (10.667 * LENGTH)) ** (1 / 1.852)


if __name__ == "__main__":
    worst_head = worst_flow = 0.0
    cases = list(product((0.7, 0.85, 1.0), repeat=3))
    for speeds in cases:
        with tempfile.TemporaryDirectory() as folder:
            head, flows = epanet(speeds, folder)
        ours = operating_point(PUMPS, speeds, system_flow)
        worst_head = max(worst_head, abs(ours.head / head - 1))
        worst_flow = max(
            worst_flow,
            *(abs(p.flow(ours.head, n) - q) / sum(flows) for p, n, q in zip(PUMPS, speeds, flows, strict=True)),
        )
    print(f"{len(cases)} cases: head within {worst_head:.3%}; each pump's flow within {worst_flow:.3%} of the total")
