"""The guard's rules, held against the simulated plant's truth and not against the controller's readings."""

from pumpctl.guard import WATER


class GuardRules:
    """A rule binds only while a sensor that could show its cause is sound, and the drive can be reached."""

    def __init__(self, settings, plant):
        self._settings, self._plant = settings, plant
        self._slack = 3 + 2 * settings.cycle
        self._water = [role for role in WATER if role in plant.sensors]
        self._since = {}

    def check(self, station, decision, seen):
        """Call once the cycle's commands have reached the plant. `seen` counts how often each rule was put to use."""
        plant, limit, causes = self._plant, self._settings.max_head, {}
        water, conditions = plant.water, plant.conditions
        if limit and water.head > 1.02 * limit and self._sound("pressure"):
            causes["overpressure"] = self._slack
        if conditions.no_water and any(map(self._sound, self._water)):
            causes["no water"] = self._slack
        if conditions.disabled and self._sound("enable"):
            causes["enable off"] = self._slack
        if getattr(water, "level", 0) >= 1 and self._sound("overflow_float"):
            causes["overflow"] = self._slack
        # What must not last, and for how long it may.
        states = {}
        for n, drive in enumerate(plant.drives):
            if "mute" in drive.troubles or not (causes or drive.troubles):
                continue
            if drive.run:
                states |= {(f"run with {cause}", n): allowed for cause, allowed in causes.items()}
                obeys = not drive.troubles & {"local", "welded"}
                if "dry" in drive.troubles and drive.speed > 0.2 and obeys and plant.settings.starters[n].reports_power:
                    states["dry running", n] = 60
            elif "welded" in drive.troubles and "local" not in drive.troubles and drive.speed and decision.commands[n]:
                alarmed = any(alarm.code == "fail_to_stop" for alarm in station.alarms.status())
                states |= {} if alarmed else {("no alarm for an ignored stop", n): 60}
        if water.outputs.get("permit") and not any(drive.speed for drive in plant.drives):
            states["permit with no pump", None] = self._slack
        if states or self._since:
            seen.update(f"rule: {state[0]}" for state in states.keys() - self._since.keys())
            self._since = {state: self._since.get(state, plant.time) for state in states}
            for state, allowed in states.items():
                assert plant.time - self._since[state] <= allowed, f"{state} has lasted over {allowed} s"

    def _sound(self, role):
        sensor = self._plant.sensors.get(role)
        return sensor is not None and not sensor.trouble and not sensor.error
