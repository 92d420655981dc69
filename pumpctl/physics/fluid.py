"""What is known of a liquid, and water's properties from 0 to 100 °C at atmospheric pressure."""

import math
from dataclasses import dataclass

HEAT_CAPACITY = 4184.0
GRAVITY = 9.81
ATMOSPHERE = 101_325.0


@dataclass(frozen=True, slots=True)
class Liquid:
    """At one temperature, in SI and °C. `viscosity` is the dynamic one."""

    density: float
    heat_capacity: float
    viscosity: float
    vapour_pressure: float
    freezing_point: float


def water(temperature_c: float) -> Liquid:
    t = temperature_c
    return Liquid(water_density(t), HEAT_CAPACITY, viscosity(t), vapour_pressure(t), 0.0)


def water_density(temperature_c: float) -> float:
    """Kell's 1975 correlation, in kg/m³."""
    t = _liquid(temperature_c)
    numerator = 999.83952 + t * (
        16.945176 + t * (-7.9870401e-3 + t * (-46.170461e-6 + t * (105.56302e-9 - t * 280.54253e-12)))
    )
    return numerator / (1 + 16.879850e-3 * t)


def vapour_pressure(temperature_c: float) -> float:
    """Buck's 1996 equation, in Pa. Under 0 °C it is for water that has not frozen."""
    t = temperature_c
    return 611.21 * math.exp((18.678 - t / 234.5) * t / (257.14 + t))


def viscosity(temperature_c: float) -> float:
    """Vogel's equation, in Pa·s."""
    return float(2.414e-5 * 10 ** (247.8 / (_liquid(temperature_c) + 133.15)))


def _liquid(temperature_c: float) -> float:
    if not 0 <= temperature_c <= 100:
        raise ValueError(f"water is modelled from 0 to 100 °C, not at {temperature_c:g} °C")
    return temperature_c
