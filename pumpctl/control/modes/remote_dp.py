"""Remote Δp: sensors at the critical branches set the local loop's setpoint, and the neediest wins."""

from pumpctl.control.modes.remote_cascade import RemoteCascade


class RemoteDp(RemoteCascade):
    name = "remote_dp"
    uses = ("sleep", "setpoint", "response_time")
    points, needs = ("remote",), (("remote",),)
    plants = ("closed_loop", "riser")
    # The curve is what it falls back on.
    exponent, follows_curve = 1, False


MODE = RemoteDp
