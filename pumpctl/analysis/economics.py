"""Prices, and what an investment is worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf, log

from pumpctl.inputs.period import Period

# Each is a year from now, and a sum at today's prices.
Payments = Sequence[tuple[float, float]]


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


def replacement_years(every: float, years: float) -> list[float]:
    """Nothing is bought at the very end of the life."""
    return [every * n for n in range(1, ceil(years / every - 1e-9))]


def present_value(payments: Payments, rate: float) -> float:
    return float(sum(amount * (1 + rate) ** -year for year, amount in payments))


def appraise(investment: float, yearly_saving: float, rate: float, years: float, later: Payments = ()) -> Appraisal:
    """`later` are the replacements that the change brings, and as negative sums those that it avoids."""
    value = yearly_saving * present_worth(rate, years) - investment - present_value(later, rate)
    if yearly_saving <= 0:
        return Appraisal(None, None, value)
    payments = [(0.0, investment), *later]
    return Appraisal(_payback(payments, yearly_saving, 0.0), _payback(payments, yearly_saving, rate), value)


def _payback(payments: Payments, yearly_saving: float, rate: float) -> float | None:
    """The time from which the savings stay ahead of the payments."""
    payback, starts = 0.0, sorted({year for year, _ in payments})
    for start, end in pairwise([*starts, inf]):
        owed = present_value([each for each in payments if each[0] <= start], rate) / yearly_saving
        paid = owed if not rate else -log(1 - owed * rate) / log(1 + rate) if owed * rate < 1 else inf
        if paid > start:
            payback = min(paid, end)
    return payback if payback < inf else None
