"""npm's @bacnet-js/client, which shares no code with pumpctl or bacpypes3."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.live import free_port, program

FOLDER = Path(__file__).parent / "client"
NULL, UNSIGNED, REAL, TEXT, ENUMERATED = 0, 2, 4, 7, 9
NAME, OBJECT_LIST, VALUE, PRIORITIES, RELIABILITY, FLAGS, UNITS = 77, 76, 85, 87, 103, 111, 117
DEVICE = {"type": 8, "instance": 4001}


class Refused(Exception):
    pass


def installed():
    if not (FOLDER / "node_modules/@bacnet-js/client").exists():
        pytest.skip("the BACnet client is not installed: run 'npm ci' in tests/bacnet/client")
    return program("node")


class Peer:
    """It finds every object's name by reading the device's list, an entry at a time."""

    def __init__(self, lab, port, host="127.0.0.1"):
        self.port = free_port()
        command = [installed(), FOLDER / "client.js", host, str(self.port), f"127.0.0.1:{port}"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        lab.to_close.append(self)
        self.objects = {"device": DEVICE}
        for index in range(self.read("device", OBJECT_LIST, arrayIndex=0)):
            found = self.read("device", OBJECT_LIST, arrayIndex=index + 1)
            self.objects[self.call("readProperty", found, NAME)["values"][0]["value"]] = found

    def call(self, *request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        answer = json.loads(self._process.stdout.readline() or pytest.fail(f"no answer to {request}"))
        if "error" in answer:
            raise Refused(answer["error"])
        return answer["result"]

    def read(self, name, key=VALUE, **options):
        values = [each["value"] for each in self.call("readProperty", self.objects[name], key, options)["values"]]
        return values[0] if len(values) == 1 else values

    def is_fault(self, name):
        return bool(self.read(name, FLAGS)["value"][0] & 2)

    def write(self, name, value, priority=None, kind=REAL, key=VALUE):
        values = [{"type": NULL if value is None else kind, "value": value}]
        self.call("writeProperty", self.objects[name], key, values, {"priority": priority})

    def subscribe(self, name, process, confirmed=False, lifetime=600, cancel=False):
        self.call("subscribeCov", self.objects[name], process, cancel, confirmed, lifetime)

    def told(self, process):
        """The values that a subscription has brought so far."""
        heard = [each for each in self.call("heard") if each.get("subscriberProcessId") == process]
        return [each["values"][0]["value"][0]["value"] for each in heard]

    def close(self):
        self._process.kill()
        self._process.communicate()
