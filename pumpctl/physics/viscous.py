"""What a viscous liquid does to a pump that was tested on water, after ANSI/HI 9.6.7."""

from dataclasses import replace
from math import exp, log10, sqrt

from pumpctl.physics.pump import Pump

COLD_WATER = 1.004e-6
# The method's data end here.
MOST_B = 40.0


def viscous_factors(flow: float, head: float, kinematic_viscosity: float) -> tuple[float, float]:
    """The shares of flow and of efficiency that are left at the best point. Head falls as flow does.

    This is the standard's form that needs no shaft speed, which few site files give.
    """
    b = min(MOST_B, 2.8 * sqrt(1e6 * kinematic_viscosity) / ((3600 * flow) ** 0.25 * head**0.125))
    return (exp(-0.165 * log10(b) ** 3.15), b ** (-0.0547 * b**0.69)) if b > 1 else (1.0, 1.0)


def derated(pump: Pump, kinematic_viscosity: float) -> Pump:
    """The duty point is taken for the best point. The head at no flow stays as it is."""
    if kinematic_viscosity <= COLD_WATER:
        return pump
    head = pump.head(pump.duty_flow, 1.0)
    # The formula derates a small pump even for water, whose drag its data sheet already includes.
    thick, thin = (viscous_factors(pump.duty_flow, head, each) for each in (kinematic_viscosity, COLD_WATER))
    left, efficiency = thick[0] / thin[0], thick[1] / thin[1]
    power = left * left / efficiency
    p0, p1, p2 = (power * each / left**order for order, each in enumerate(pump.power_curve))
    orders = (0, 1, 2, 3, 0, 0)
    return replace(
        pump,
        # The standard's loss of head goes with flow to the power 0.75. A straight line keeps the curve a parabola.
        b=(pump.b - (1 - left) * head / pump.duty_flow) / left,
        c=pump.c / left**2,
        power_curve=(p0, p1, p2),
        input_curve=pump.input_curve
        and tuple(power * each / left**order for order, each in zip(orders, pump.input_curve, strict=True)),
        duty_flow=left * pump.duty_flow,
        duty_power=power * pump.duty_power,
    )
