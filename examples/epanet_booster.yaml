# The site for epanet_booster.py. A Controller uses none of the addresses.
version: 1
site: epanet
buses:
  field: {url: "tcp://127.0.0.1:5020"}
pump_models:
  multistage:
    duty_point: {flow: 20 m3/h, head: 55 m, efficiency: 68 %}
    shutoff_head: 130 %
stations:
  booster:
    cycle: 500 ms
    pumps:
      p1: {model: multistage, drive: {bus: field, device_id: 1, profile: generic}}
      p2: {model: multistage, drive: {bus: field, device_id: 2, profile: generic}}
      p3: {model: multistage, drive: {bus: field, device_id: 3, profile: generic}}
    sensors:
      pressure: {bus: field, device_id: 10, input: 0, raw: [4000, 20000], range: [0 bar, 10 bar]}
      flow: {bus: field, device_id: 10, input: 2, type: float32, unit: m3/h}
    control: {mode: constant_pressure, setpoint: 480 kPa}
    limits: {max_pressure: 7 bar}
