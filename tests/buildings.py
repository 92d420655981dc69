"""The supervised example, and the same site over Modbus."""

import re

from tests.rig import write_site

_TABLES = {
    "analog-value": "holding: {}, scale: 0.1",
    "binary-value": "coil: {}",
    "analog-input": "input: {}, scale: 0.01",
}
_TABLES["analog-output"] = "input: 1{}, scale: 0.1"


def on_bacnet(folder, *changes, lab=None):
    ports = ((":9742", f":{lab.http}"), (":1883", f":{lab.mqtt}"), (":47809", f":{lab.modbus}")) if lab else ()
    return write_site(folder, "supervised", *ports, *changes)


def on_modbus(folder, *changes, lab=None):
    path = on_bacnet(folder, ("bacnet://", "tcp://"), (", priority: 12", ""), *changes, lab=lab)
    text = re.sub(r'1001, object: "(.+?),(\d)"', lambda at: "1, " + _TABLES[at[1]].format(at[2]), path.read_text())
    path.write_text(text)
    return path


def without_plant(path, plant=""):
    path.write_text(path.read_text().partition("    plant:")[0] + f"    plant: {plant}\n" * bool(plant))
    return path
