"""How a true pump differs from its model. Each ailment takes a loss at the duty point, as a share."""

from dataclasses import replace
from math import sqrt

from pumpctl.physics.pump import Pump
from pumpctl.physics.roots import rising_root


def worn_impeller(pump: Pump, loss: float) -> Pump:
    """Of efficiency: half by less head, and half by more power."""
    return pump.scaled(sqrt(1 - loss), 1 / sqrt(1 - loss))


def worn_rings(pump: Pump, loss: float) -> Pump:
    """Of efficiency, by water that goes round inside. The impeller works further along its curves."""
    duty = pump.duty_flow

    def efficiency(slip: float) -> float:
        return pump.head(duty + slip, 1.0) / pump.input_power(duty + slip, 1.0)

    slip = rising_root(lambda each: (1 - loss) * efficiency(0.0) - efficiency(each), 0.0, pump.flow(0.0, 1.0) - duty)
    p0, p1, p2 = pump.power_curve
    curve = pump.input_curve
    if curve:
        e0, e1, e2, e3, *rest = curve
        moved = e0 + slip * (e1 + slip * (e2 + slip * e3)), e1 + slip * (2 * e2 + 3 * slip * e3), e2 + 3 * slip * e3
        curve = (*moved, e3, *rest)
    return replace(
        pump,
        a=pump.head(slip, 1.0),
        b=pump.b + 2 * pump.c * slip,
        power_curve=(p0 + slip * (p1 + slip * p2), p1 + 2 * slip * p2, p2),
        input_curve=curve,
    )


def clogged_strainer(pump: Pump, loss: float) -> Pump:
    """Of head, going with the square of the flow."""
    return replace(pump, c=pump.c - loss * pump.head(pump.duty_flow, 1.0) / pump.duty_flow**2)


def humped(pump: Pump, droop: float) -> Pump:
    """The same duty point and the same highest head, which is now at some flow: at none it is `droop` lower."""
    duty, (_, d, k) = pump.duty_flow, pump.flow_curve(1.0)
    top = d / k if pump.b > 0 else pump.a
    rise, fall = sqrt(droop * top), sqrt(max(0.0, top - pump.head(duty, 1.0)))
    steepness = (rise + fall) / duty
    return replace(pump, a=(1 - droop) * top, b=2 * rise * steepness, c=-steepness * steepness)


AILMENTS = {ail.__name__: ail for ail in (worn_impeller, worn_rings, clogged_strainer)}
