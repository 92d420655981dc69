"""Prices, and what an investment is worth."""

from dataclasses import dataclass
from math import log

from pumpctl.inputs.period import Period


@dataclass(frozen=True, slots=True)
class Tariff:
    """Prices are for a kWh. The first period that covers a time sets its price."""

    price: float
    periods: tuple[tuple[Period, float], ...] = ()

    def by_slot(self) -> list[float]:
        """For each 5 minutes of the week, from Monday."""
        slots = [(slot // 288, slot % 288 * 300 + 150) for slot in range(7 * 288)]
        return [next((price for period, price in self.periods if period.covers(*slot)), self.price) for slot in slots]


@dataclass(frozen=True, slots=True)
class Appraisal:
    """Payback is in years, and None if it never comes."""

    payback: float | None
    discounted_payback: float | None
    net_present_value: float


def present_worth(rate: float, years: float) -> float:
    """What a payment of 1 at the end of each year is worth today."""
    return float((1 - (1 + rate) ** -years) / rate) if rate else years


def appraise(investment: float, yearly_saving: float, rate: float, years: float) -> Appraisal:
    value = yearly_saving * present_worth(rate, years) - investment
    if yearly_saving <= 0:
        return Appraisal(None, None, value)
    payback = investment / yearly_saving
    discounted = payback if not rate else -log(1 - payback * rate) / log(1 + rate) if payback * rate < 1 else None
    return Appraisal(payback, discounted, value)
