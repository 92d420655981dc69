# The site for epanet_riser.py. A Controller uses none of the addresses.
version: 1
site: epanet
buses:
  field: {url: "tcp://127.0.0.1:5020"}
pump_models:
  inline:
    duty_point: {flow: 20 m3/h, head: 20 m, efficiency: 65 %}
    shutoff_head: 125 %
stations:
  chilled:
    cycle: 1 s
    pumps:
      p1: {model: inline, drive: {bus: field, device_id: 1, profile: generic}}
      p2: {model: inline, drive: {bus: field, device_id: 2, profile: generic}}
    sensors:
      dp: {bus: field, device_id: 10, input: 0, raw: [4000, 20000], range: [0 kPa, 400 kPa]}
      flow: {bus: field, device_id: 10, input: 2, type: float32, unit: m3/h}
      remote:
        top: {bus: field, device_id: 11, input: 0, raw: [4000, 20000], range: [0 kPa, 250 kPa]}
    control: {mode: remote_dp, setpoint: 50 kPa, design: {flow: 40 m3/h, head: 20 m}}
