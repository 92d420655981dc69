"""A supervisory controller for the pumps of a building.

The public interface is the command line, the site file, HTTP, MQTT and `Controller`. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pumpctl.controller import Controller

__version__ = "0.1.0"
__all__ = ["Controller", "__version__"]


def __getattr__(name: str) -> object:
    # Each command imports only what it needs, so that it starts quickly.
    if name != "Controller":
        raise AttributeError(f"module 'pumpctl' has no attribute {name!r}")
    return import_module("pumpctl.controller").Controller
