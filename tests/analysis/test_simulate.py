import csv
import json

import pytest
from pytest import approx

from pumpctl.signals import DriveCommand
from tests.live import pumpctl
from tests.rig import CONFIG, M3H, Rig, steps, write_site


def test_the_time_series_agrees_with_the_summary(tmp_path):
    site = write_site(tmp_path, "booster", ("  booster:", "  =booster:"))
    result = pumpctl(
        "simulate", site, "--duration", "10min", "--start", "07:00", "--csv", tmp_path / "out.csv", "--json"
    )
    summary = json.loads(result.stdout)["stations"]["=booster"]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert (len(rows), rows[0]["station"], summary["starts"]) == (600, "'=booster", 3)
    assert sum(float(row["power_w"]) for row in rows) / 3.6e6 == approx(summary["energy_kwh"], rel=0.01)
    assert "100 %" in result.stderr


@pytest.mark.long
def test_a_simulated_day_agrees_with_the_predicted_year():
    day = json.loads(pumpctl("simulate", CONFIG / "heating-loop.yaml", "--json").stdout)["stations"]["heating"]
    assert day["energy_kwh"] * 2180 / 24 == approx(989.7, rel=0.005)
    assert day["in_band_pct"] > 99.9


@pytest.mark.parametrize(
    "options", [["--duration", "24"], ["--duration", "-1h"], ["--csv", "site.yaml"], ["--csv", "no/such.csv"]]
)
def test_bad_options_exit_2_and_harm_nothing(tmp_path, options):
    site = write_site(tmp_path, "booster")
    before = site.read_text()
    result = pumpctl("simulate", site, *options, cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines()), site.read_text()) == (2, 1, before)


def test_the_seed_decides_the_noise():
    first, again, other = (Rig("booster", seed=seed).skip(60).simulation.outcome().energy for seed in (1, 1, 2))
    assert first == again != other


def test_a_drive_ramps_times_out_and_starts_again():
    plant = Rig("heating-loop").plant
    speeds = []
    for command, wait in ((DriveCommand(True, 0.8), 4), (None, 5), (None, 12), (DriveCommand(True, 0.8), 1)):
        plant.command([command, None])
        plant.advance(wait)
        speeds.append(plant.drives[0].speed)
    assert speeds == approx([0.4, 0.8, 0, 0.1])


def test_the_tank_gives_up_its_water_and_then_the_building_goes_dry():
    plant = Rig("booster", steps((0, 3.6), scale=M3H)).plant
    drawn = 0.0
    for _ in range(1200):
        plant.advance(0.25)
        drawn += 0.25 * plant.water.flow
    assert drawn == approx(0.3 * 7 / 53.33, rel=0.01)
    assert (plant.water.head, plant.served) == (approx(36, abs=0.01), False)
