# A booster as it is often found: a drive on RS-485, an older drive on an analogue output, a fixed-speed pump,
# and an energy meter. Rehearse this very file with `pumpctl plant --rehearse` and `pumpctl run --rehearse`.
version: 1
site: hotel
state_dir: ./state

buses:
  rs485: {url: "rtu:///dev/ttyUSB0?baud=19200&parity=E"}   # better: its name under /dev/serial/by-id/

pump_models:
  multistage:
    duty_point: {flow: 20 m3/h, head: 55 m, efficiency: 70 %}
    shutoff_head: 135 %
    shaft_power: {at_zero_flow: 40 %, at_half_flow: 75 %}
    motor_efficiency: {no_load: 82 %, full_load: 88 %}

stations:
  booster:
    cycle: 1 s              # as fast as the line allows
    pumps:
      p1:
        model: multistage
        drive: {bus: rs485, device_id: 1, profile: danfoss-fc}
      p2:                   # a drive that is wired to the input and output module
        model: multistage
        switch: {bus: rs485, device_id: 10, coil: 0}
        speed_output: {bus: rs485, device_id: 10, holding: 0, raw: [4000, 20000]}
        proof: {bus: rs485, device_id: 10, discrete: 0}
        fault: {bus: rs485, device_id: 10, discrete: 1}
      p3:                   # a contactor
        model: multistage
        switch: {bus: rs485, device_id: 10, coil: 1}
        proof: {bus: rs485, device_id: 10, discrete: 2}
    sensors:
      pressure: {bus: rs485, device_id: 10, input: 0, raw: [4000, 20000], range: [0 bar, 10 bar]}
      flow: {bus: rs485, device_id: 10, input: 1, raw: [4000, 20000], range: [0 m3/h, 80 m3/h]}
      power: {bus: rs485, device_id: 20, profile: eastron-sdm630}
    tank: {volume: 300 l, precharge: 36 m}
    control:
      mode: constant_pressure
      setpoint: 52 m
      friction: {flow: 54 m3/h, head: 9 m}
    limits: {max_pressure: 70 m}
    plant:
      kind: booster
      lift: 36 m
      service_pressure: 7 m
      losses: {flow: 54 m3/h, head: 9 m}
      demand: {file: booster-day.csv}
