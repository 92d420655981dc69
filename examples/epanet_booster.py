"""pumpctl in closed loop with an EPANET network. It needs: pip install owa-epanet

Three pumps lift water from a break tank to the taps of two floors. Demand rises, and then falls.
"""

import os
import warnings
from pathlib import Path

from epanet import toolkit as en

from pumpctl import Controller

# EPANET warns of the negative pressure in the riser before the first pump has filled it.
warnings.simplefilter("ignore")
HERE = Path(__file__).parent
controller = Controller(HERE / "epanet_booster.yaml")
net = en.createproject()
en.open(net, str(HERE / "epanet_booster.inp"), os.devnull, "")
pumps = {name: en.getlinkindex(net, name) for name in ("p1", "p2", "p3")}
header, taps = en.getnodeindex(net, "header"), [en.getnodeindex(net, name) for name in ("low", "top")]
speeds = dict.fromkeys(pumps, 0.0)
en.openH(net)
en.initH(net, en.NOSAVE)

for second in range(1800):
    # An open tap is an emitter, so its flow follows the pressure.
    for tap in taps:
        en.setnodevalue(net, tap, en.EMITTER, 4.0 if 600 <= second < 1200 else 1.3)
    for name, link in pumps.items():
        en.setlinkvalue(net, link, en.SETTING, speeds[name])
    en.runH(net)

    drives = {name: {"running": speeds[name] > 0, "speed": speeds[name]} for name in pumps}
    pressure_pa = 9790 * max(0.0, en.getnodevalue(net, header, en.PRESSURE))
    flow_m3s = sum(en.getlinkvalue(net, link, en.FLOW) for link in pumps.values()) / 3600
    decision = controller.step(second, drives, {"pressure": pressure_pa, "flow": flow_m3s})

    for name, command in decision["drives"].items():
        if command is not None:
            # A drive takes 10 s from rest to full speed.
            wanted = command["speed"] if command["run"] else 0.0
            speeds[name] += max(-0.1, min(0.1, wanted - speeds[name]))
    for event in decision["events"]:
        print(f"{second:4} s  {event['kind']}: {event['message']}")
    if second % 600 == 599:
        state = controller.status()
        print(f"{second:4} s  {state['pressure_kpa']:.0f} kPa at {state['flow_m3h']:.0f} m³/h. {state['reason']}")
