import json
import os
import subprocess

import pytest

from pumpctl.config.site import load_site
from tests.live import PUMPCTL, pumpctl


@pytest.mark.parametrize(
    "flags",
    [
        "--kind booster --flow 20m3/h --head 55m --pumps 3 --tank 300l --profile abb-acs580 --bus rtu:///dev/ttyUSB0",
        "--kind booster --flow 90gpm --head 180ft --setpoint 65psi --pumps 1 --profile delta-ms300 --frequency 60Hz",
        "--kind loop --flow 10,4m³/h --head 110kPa",
        "--kind loop --flow 400l/s --head 40m --pumps 6 --profile danfoss-fc --name a:#{b}",
        "--kind primary --flow 20m3/h --head 9m",
        "--kind hot_water --flow 8gpm --head 15ft",
        "--kind tank --flow 30m3/h --head 45m --lift 2,5bar",
    ],
)
def test_init_writes_a_file_that_is_valid_and_simulates_well(tmp_path, flags):
    site = tmp_path / "site.yaml"
    assert pumpctl("init", site, *flags.split()).returncode == 0
    assert load_site(site).warnings == []
    (result,) = json.loads(pumpctl("simulate", site, "--duration", "1h", "--json").stdout)["stations"].values()
    assert (result["alarms"], (result["in_band_pct"] or 100) > 98, result["unserved_pct"] < 1) == ({}, True, True)


def test_init_asks_on_a_terminal_and_asks_again_after_a_mistake(tmp_path):
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"loop\n\n12\n12 m3/h\n9 m\n" + b"\n" * 12)
    result = subprocess.run(
        [*PUMPCTL, "init"], stdin=terminal, cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    os.close(keyboard)
    os.close(terminal)
    assert "needs a unit" in result.stderr
    assert load_site(tmp_path / "site.yaml").stations["loop"].curve.design_head == 9


def test_init_names_what_is_missing_and_overwrites_nothing(tmp_path):
    result = pumpctl("init", "--kind", "loop", cwd=tmp_path)
    assert (result.returncode, [line.split(":")[0] for line in result.stderr.splitlines()]) == (2, ["--flow", "--head"])
    (tmp_path / "site.yaml").write_text("mine")
    assert pumpctl("init", "--kind", "loop", "--flow", "9 l/s", "--head", "9 m", cwd=tmp_path).returncode == 2
    assert (tmp_path / "site.yaml").read_text() == "mine"
