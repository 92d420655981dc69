"""Hundreds of valves from a real broker."""

import json
import subprocess

import pytest
from jinja2 import Environment

from pumpctl.telemetry.discovery import announcements
from tests.live import program, until
from tests.risers import riser


def in_one_message(n):
    return f'topic: bms/all, key: valve_{n}.position, unit: "%", max_age: 1 h, retained: true'


def every_fifth_apart(n):
    return in_one_message(n) if n % 5 else f'topic: bms/{n}, unit: "%", max_age: 1 h, retained: true'


@pytest.mark.long
def test_they_come_in_one_message_or_on_topics_of_their_own(lab):
    lab.broker()
    site = lab.site("trim-and-respond", *riser(500, every_fifth_apart))
    messages = {f"bms/{n}": str(n / 10) for n in range(0, 500, 5)}
    messages["bms/all"] = json.dumps({f"valve_{n}": {"position": n / 10, "status": "ok"} for n in range(500)})
    for topic, text in messages.items():
        options = ["-h", "127.0.0.1", "-p", str(lab.mqtt), "-q", "1", "-r", "-t", topic, "-m", text]
        subprocess.run([program("mosquitto_pub"), *options], check=True)
    lab.plant(site)
    lab.daemon(site)
    until(lambda: lab.state()["sensors"].get("valve_pct") == {f"b{n}": n / 10 for n in range(500)})
    assert len(messages["bms/all"]) > 16 << 10


@pytest.mark.parametrize(("valves", "shown"), [({"a": 20.0, "b": None, "c": 93.5}, "93.5"), ({"a": None}, "None")])
def test_home_assistant_is_told_only_the_most_open(valves, shown):
    state = {"savings": {"baseline": None}, "pumps": {}, "sensors": {"valve_pct": valves}}
    found = announcements("site", "loop", state, frozenset(f"valve:{name}" for name in valves), "state", "status")
    (config,) = [config for _, config in found if "valve" in config["value_template"]]
    assert Environment().from_string(config["value_template"]).render(value_json=state) == shown
