"""The scenarios in tests/cases/plant, loaded as `pumpctl simulate` loads them."""

from pumpctl.config.scenario import load_scenario
from pumpctl.config.simulator import plant_settings
from pumpctl.config.site import load_site
from tests.rig import TESTS, Rig

CASES = TESTS / "cases" / "plant"


def case(site_name, scenario=None):
    site = load_site(CASES / f"{site_name}.yaml")
    (name,) = site.stations
    faults = load_scenario(scenario and CASES / f"{scenario}.yaml", site).faults.get(name, ())
    return Rig((site.stations[name], plant_settings(site, name, faults)))
