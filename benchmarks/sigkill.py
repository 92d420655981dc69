"""SIGKILL the daemon at random moments, and see what is lost. Run: python -m benchmarks.sigkill [KILLS]

The booster runs at a steady demand while commands keep the state file busy. Pressure is read from the
plant, by a client of its own.
"""

import json
import socket
import struct
import sys
import tempfile
import threading
import time
from pathlib import Path
from random import Random

from tests.live import PUMPCTL, Lab, alarms, on_setpoint, until
from tests.storage.test_state import events
from tests.telemetry.test_mqtt import order, publish

TOPIC = "pumpctl/apartments/booster/command"


def watch(lab, pressures, done):
    with socket.create_connection(("127.0.0.1", lab.modbus)) as line:
        while not done.wait(0.1):
            line.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 10, 4, 0, 1))
            pressures.append(int.from_bytes(line.recv(64)[-2:]) - 4000)


def run(lab, kills):
    random = Random(1)
    site = lab.site("protected-booster", ("{file: booster-day.csv}", "30 m3/h"))
    lab.broker()
    seen = lab.subscribe()
    lab.plant(site)
    daemon = lab.daemon(site)
    lab.state_when(lambda state: on_setpoint(state, 0.003) and state["pumps"]["p2"]["hours"] > 45 / 3600, timeout=180)
    pressures, done = [], threading.Event()
    threading.Thread(target=watch, args=(lab, pressures, done)).start()
    lost_s, unopened = 0.0, 0
    try:
        for kill in range(kills):
            # Every tenth life is long and quiet, so that only the periodic save protects the totals.
            quiet = kill % 10 == 9
            end = time.monotonic() + (random.uniform(20, 45) if quiet else random.uniform(0.3, 3))
            while time.monotonic() < end:
                if not quiet:
                    publish(lab, order(f"{random.random()}", action="acknowledge"), topic=TOPIC)
                time.sleep(random.uniform(0, 0.5))
            hours = lab.state()["pumps"]["p1"]["hours"]
            if not quiet:
                publish(lab, order(f"{random.random()}", action="acknowledge"), topic=TOPIC)
                time.sleep(random.uniform(0, 0.3))
            daemon.kill()
            daemon.wait()
            if kill % 7 == 0:
                # Another dies while it starts up.
                early = lab.start(*PUMPCTL, "run", site)
                time.sleep(random.uniform(0.3, 1.2))
                early.kill()
                early.wait()
            daemon = lab.daemon(site)
            state = lab.state()
            lost_s = max(lost_s, 3600 * (hours - state["pumps"]["p1"]["hours"]))
            unopened += bool(alarms(state))
    finally:
        done.set()
    daemon.stop()
    until(lambda: seen.payloads("/status")[-1] == "offline")
    published, stored = ({event["id"] for event in each} for each in (seen.documents("/event"), events(lab.folder)))
    steady = sum(pressures[:10]) / 10
    return {
        "kills": kills,
        "restarts_with_an_alarm": unopened,
        "events_stored": len(stored),
        "published_but_not_stored": len(published - stored),
        "stored_but_not_published": len(stored - published),
        "most_totals_lost_s": round(lost_s, 1),
        "most_pressure_change_pct": round(100 * max(abs(each / steady - 1) for each in pressures), 2),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(Path(folder))
        try:
            print(json.dumps(run(lab, int(sys.argv[1]) if sys.argv[1:] else 100), indent=2))
        finally:
            lab.close()
