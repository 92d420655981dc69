"""A primary pump at its design flow."""

from pumpctl.control.modes.primary import Primary


class ConstantFlow(Primary):
    name = "constant_flow"
    needs_drive = False

    def wanted_flow(self, flow: float) -> tuple[float, str]:
        return self.design_flow, "the design flow"


MODE = ConstantFlow
