import csv
import io
import json
from itertools import count

import pytest

from pumpctl.config import bacnet_points
from pumpctl.config.bacnet_points import site_points
from pumpctl.config.site import load_site, on_loopback
from pumpctl.control.alarms import SEVERITY
from pumpctl.control.protections import PROTECTIONS
from pumpctl.daemon.demo import demo_site
from pumpctl.inputs.errors import InputError
from pumpctl.telemetry import points
from tests.live import pumpctl
from tests.rig import CONFIG, TESTS, write_site


def with_bacnet(keys=""):
    return "buses:", f'bacnet: {{listen: "192.0.2.5/24:47808", device_id: 4001{keys}}}\nbuses:'


def load(folder, *changes, keys=""):
    return load_site(write_site(folder, "booster", with_bacnet(keys), *changes))


def numbers(site):
    return {point.name: (point.kind, point.instance) for point, _ in site_points(site)}


def places():
    tables = {"station": points.STATION, "binary": points.ALARMS, "pump": points.PUMP}
    rows = [f"{name},{n},{row.key},{row.kind}" for name, table in tables.items() for n, row in enumerate(table)]
    states = {"state": points.STATES, "mode": points.PUMP_MODES, "mode_command": points.PUMP_COMMANDS}
    return rows + [f"{name},{n},{state}," for name, each in states.items() for n, state in enumerate(each, 1)]


def test_released_numbers_never_change(tmp_path):
    assert set((TESTS / "fixtures/bacnet-points.csv").read_text().split()) <= set(places())
    assert max(map(len, [points.STATION, points.ALARMS, points.PUMP])) <= bacnet_points.BLOCK
    found = numbers(load(tmp_path))
    assert (found["booster.pressure"], found["booster.p1.speed"]) == (
        ("analog-input", 1168100),
        ("analog-input", 3249601),
    )


def test_every_alarm_code_has_a_point():
    missing = {f"alarm_{code}" for code in SEVERITY | PROTECTIONS} - {row.key for row in points.ALARMS}
    assert not missing, "add them at the end of _CODES in pumpctl/telemetry/points.py"


def test_adding_removing_and_reordering_moves_nothing(tmp_path):
    before = numbers(load(tmp_path))
    after = numbers(
        load(tmp_path, ("p1: {", "p0: {"), ("p2: {", "p1: {"), ("p3: {", "a: {"), ("      flow: {bus", "      #"))
    )
    assert "booster.p1.speed" in after and "booster.a.speed" in after
    assert all(before[name] == after[name] for name in before.keys() & after.keys())
    assert not {before[name] for name in before.keys() - after.keys()} & set(after.values())


def test_names_that_share_a_block_are_told_how_to_keep_it(tmp_path):
    block = bacnet_points._block("booster.p1")
    twin = next(f"q{n}" for n in count() if bacnet_points._block(f"booster.q{n}") == block)
    old, renamed = numbers(load(tmp_path))["booster.p1.speed"], ("p3: {", f"{twin}: {{")
    site = load(tmp_path, renamed)
    assert old not in numbers(site).values()
    assert any(f'blocks: {{"booster.p1": {block}}}' in each.message for each in site.warnings)
    site = load(tmp_path, renamed, keys=f", blocks: {{booster.p1: {block}}}")
    assert numbers(site)["booster.p1.speed"] == old
    assert not any("BACnet" in each.message for each in site.warnings)


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_has_distinct_points(path):
    site = load_site(path, secrets=False)
    found = numbers(site)
    assert len(set(found.values())) == len(site_points(site))
    assert all(f"{station}.{key}" in found for station in site.wiring for key in ("pressure", "alarm", "heartbeat"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (", blocks: {booster.p9: 1}", "Did you mean"),
        (", blocks: {booster: 1, booster.p1: 1}", "Give each its own"),
        (", name: booster.flow", "would clash"),
        (", commands_from: [bms]", "not an IPv4 address"),
        (', bbmd: "192.0.2.1/24:47808"', "no prefix"),
    ],
)
def test_mistakes(tmp_path, keys, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, keys=keys)
    assert message in caught.value.problems[0].message


def test_commands_need_the_device_and_are_warned_of_without_senders(tmp_path):
    commands = "    tank:", "    commands: {allow: [reset], over_bacnet: true}\n    tank:"
    with pytest.raises(InputError):
        load_site(write_site(tmp_path, "booster", commands))
    assert any("Add commands_from" in each.message for each in load(tmp_path, commands).warnings)


def test_a_rehearsal_and_the_demo_stay_on_loopback(tmp_path):
    keys = ', bbmd: "192.0.2.1:47808"'
    for site in (on_loopback(load(tmp_path, keys=keys)), demo_site(load(tmp_path, keys=keys), None, str(tmp_path))):
        bacnet = site.spec.bacnet
        assert (bacnet.listen.host, bacnet.listen.broadcast, bacnet.bbmd) == ("127.0.0.1", None, None)


def test_the_list_as_a_table_csv_and_json(tmp_path):
    site = write_site(
        tmp_path, "booster", with_bacnet(), ("  booster:", '  "=1+1, x":'), ("site: ", "units: us\nsite: ")
    )
    listed = json.loads(pumpctl("points", site, "--json").stdout)["points"]
    rows = list(csv.DictReader(io.StringIO(pumpctl("points", site, "--csv").stdout)))
    assert [(row["name"], row["object"]) for row in rows] == [(f"'{each['name']}", each["object"]) for each in listed]
    assert [row["unit"] for row in rows[:2]] == ["psi", "gpm"]
    assert "=1+1, x.p3.running" in pumpctl("points", site).stdout
    assert pumpctl("points", site, "--csv", "--json").returncode == 2
