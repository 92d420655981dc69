import json

import pytest
from pytest import approx

from pumpctl.analysis.economics import appraise
from tests.live import pumpctl
from tests.rig import TESTS

SITE = TESTS / "reference/transfer-pump.yaml"


def with_replacements(folder, listed):
    text = SITE.read_text("utf-8").replace("6300 EUR}", f"6300 EUR, replacements: [{listed}]}}")
    (folder / "site.yaml").write_text(text, "utf-8")
    return pumpctl("predict", folder / "site.yaml", "--json")


def test_replacements_are_discounted_and_charged_to_their_own_side(tmp_path):
    listed = (
        "{cost: 3000 EUR, every_years: 5}, {cost: 800, every_years: 7, of: baseline}, "
        "{cost: 9000 EUR, every_years: 12, of: both}"
    )
    plain, worn = (
        json.loads(with_replacements(tmp_path, each).stdout)["stations"]["transfer"]["strategies"]
        for each in ("", listed)
    )
    # Over 15 years at 4 %, so the drive of year 15 is not bought.
    drives, valves, pump = 3000 * (1.04**-5 + 1.04**-10), 800 * (1.04**-7 + 1.04**-14), 9000 * 1.04**-12
    added = [
        worn[name][key] - plain[name][key]
        for name in ("throttling", "friction_compensated")
        for key in ("life_cycle_cost", "net_present_value")
    ]
    assert added == approx([valves + pump, 0, drives + pump, valves - drives], abs=0.02)


def test_a_replacement_in_another_currency_is_refused(tmp_path):
    result = with_replacements(tmp_path, "{cost: 3000 GBP, every_years: 5}")
    assert (result.returncode, "one currency" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("later", "payback"), [([(2, 500)], 6), ([(5, 200)], 4), ([(5, 500)], 6), ([(3, -600)], 3), ([(5, 9), (5, -9)], 4)]
)
def test_payback_is_when_the_savings_stay_ahead(later, payback):
    assert appraise(1000, 250, 0.05, 15, later).payback == approx(payback)
