"""A primary pump whose flow follows the generator's load."""

from pumpctl.control.modes.primary import Primary


class LoadFollowing(Primary):
    name = "load_following"
    needs = (("generator_load",),)

    def wanted_flow(self, flow: float) -> tuple[float, str] | None:
        load = self.context.sensors.values["generator_load"]
        return None if load is None else (load * self.design_flow, f"for a load of {load:.0%}")


MODE = LoadFollowing
