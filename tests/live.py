"""Real processes on free loopback ports: pumpctl itself, mosquitto, and their clients."""

import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from tests import forked
from tests.rig import write_site

PUMPCTL = [sys.executable, "-m", "pumpctl"]
# Under the ephemeral range, and apart for each worker, so that no other socket takes a port before its use.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_ports = itertools.cycle(range(20000 + 700 * (_WORKER % 16), 20700 + 700 * (_WORKER % 16)))


def program(name):
    path = shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    for port in _ports:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def until(condition, timeout=60):
    """The first true result. The timeout only ends a test that has failed."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


def certificates(folder):
    if "-CAkey" not in subprocess.run([program("openssl"), "req", "-help"], capture_output=True, text=True).stderr:
        pytest.skip("openssl is older than 3.0")

    def make(name, *options):
        command = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} -keyout "
            f"{name}.key -out {name}.pem"
        )
        subprocess.run([program("openssl"), *command.split(), *options], cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for authority in ("ca", "stranger"):
        make(authority, "-addext", "keyUsage=keyCertSign")
    make("server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", *signed)


def fetch(port, path, body=None, **headers):
    """The status and the text. With a body it is a POST, of JSON unless the body is bytes."""
    if not isinstance(body, bytes | None):
        body, headers = json.dumps(body).encode(), {"Content_Type": "application/json"} | headers
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, headers), timeout=20) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def pumpctl(*arguments, cwd=None):
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder) / "out", Path(folder) / "err"
        process = forked.start(arguments, out, err, cwd)
        process.join(240)
        process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, out.read_text(), err.read_text())


class Process(subprocess.Popen):
    def __init__(self, arguments, log, **options):
        self.log_path = log
        with log.open("w") as file:
            super().__init__([str(each) for each in arguments], stdout=file, stderr=subprocess.STDOUT, **options)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def stop(self):
        self.terminate()
        return self.wait(30)


class Forked:
    """As much of a Process as the tests use."""

    def __init__(self, arguments, log):
        self._process, self._log = forked.start(arguments, log, log), log
        self.kill, self.terminate, self.pid = self._process.kill, self._process.terminate, self._process.pid

    def send_signal(self, number):
        os.kill(self.pid, number)

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=30):
        self._process.join(timeout)
        return self.poll()

    def stop(self):
        self._process.terminate()
        return self.wait()


class Subscriber:
    def __init__(self, process):
        self._process = process

    def payloads(self, suffix):
        lines = (line.partition("\t") for line in self._process.log.split("\n")[:-1])
        return [payload for topic, _, payload in lines if topic.endswith(suffix)]

    def documents(self, suffix):
        return [json.loads(payload) for payload in self.payloads(suffix)]


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.http, self.mqtt, self.modbus = free_port(), free_port(), free_port()
        self._processes = []
        self.to_close = []

    def neighbour(self, name):
        """Another, with ports and a folder of its own, that is closed with this one."""
        (self.folder / name).mkdir()
        self.to_close.append(lab := Lab(self.folder / name))
        return lab

    def site(self, name, *changes):
        ports = ((":9742", f":{self.http}"), (":1883", f":{self.mqtt}"), (":5020", f":{self.modbus}"))
        return write_site(self.folder, name, *ports, *changes)

    def start(self, *arguments, **options):
        self._processes.append(Process(arguments, self.folder / f"process-{len(self._processes)}.log", **options))
        return self._processes[-1]

    def _fork(self, *arguments):
        self._processes.append(Forked(arguments, self.folder / f"process-{len(self._processes)}.log"))
        return self._processes[-1]

    def plant(self, site, *options):
        process = self._fork("plant", site, *options)
        until(lambda: "is served on" in process.log or process.poll() is not None)
        assert process.poll() is None, process.log
        return process

    def daemon(self, site, *options, script=None, afresh=False, **popen):
        if script or afresh or popen:
            process = self.start(
                *([sys.executable, "-c", script] if script else PUMPCTL), "run", site, *options, **popen
            )
        else:
            process = self._fork("run", site, *options)
        until(lambda: listening(self.http) or process.poll() is not None)
        assert process.poll() is None, process.log
        return process

    def broker(self, more="allow_anonymous true"):
        settings = self.folder / "mosquitto.conf"
        settings.write_text(f"user root\nlistener {self.mqtt} 127.0.0.1\n{more}\n")
        process = self.start(program("mosquitto"), "-c", settings)
        until(lambda: listening(self.mqtt))
        return process

    def subscribe(self, *options):
        command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", self.mqtt, "-t", "pumpctl/#", "-q", "1"]
        process = self.start(program("stdbuf"), "-oL", *command, "-d", "-F", "%t\t%p", *options)
        until(lambda: "SUBACK" in process.log)
        return Subscriber(process)

    def demo(self, *options):
        process = self.start(*PUMPCTL, "demo", *options, "--listen", f"127.0.0.1:{self.http}", cwd=self.folder)
        until(lambda: listening(self.http) or process.poll() is not None)
        assert process.poll() is None, process.log
        return process

    def serve(self, port, *arguments, **options):
        process = self.start(program(arguments[0]), *arguments[1:], **options)
        until(lambda: listening(port) or process.poll() is not None)
        assert process.poll() is None, process.log
        return process

    def get(self, path, **headers):
        return fetch(self.http, path, **headers)

    def state(self, station=None):
        stations = json.loads(self.get("/api/status")[1])["stations"]
        return stations[station] if station else next(iter(stations.values()))

    def state_when(self, condition, station=None, timeout=60):
        return until(lambda: condition(state := self.state(station)) and state, timeout)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        for each in self.to_close:
            each.close()


def on_setpoint(state, band=0.02):
    return (
        state["pressure_kpa"]
        and state["setpoint_kpa"]
        and abs(state["pressure_kpa"] / state["setpoint_kpa"] - 1) < band
    )


def alarms(state):
    return sorted(alarm["code"] for alarm in state["alarms"])
