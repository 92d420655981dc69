"""The part of a site file that one station's controller is built from. It holds no URL and no secret."""

from typing import Any

from pumpctl.config.controller import station_settings
from pumpctl.config.pump_schema import PumpModel
from pumpctl.config.site import Site
from pumpctl.config.station_schema import StationSpec
from pumpctl.control.settings import StationSettings


def excerpt(site: Site, name: str) -> dict[str, Any]:
    data, used = site.document.data, {pump.model for pump in site.spec.stations[name].pumps.values()}
    # The file's own keys may be spelt with stray spaces, so they are matched to the names by their order.
    station = dict(zip(site.spec.stations, data["stations"].values(), strict=True))[name]
    models = zip(site.spec.pump_models, data["pump_models"].values(), strict=True)
    return {
        "station": {key: value for key, value in station.items() if key != "plant"},
        # Readings are stored in this order, which a tool that sorts keys would otherwise lose.
        "pumps": list(station["pumps"]),
        "pump_models": {model: entry for model, entry in models if model in used},
    }


def settings_from(name: str, excerpt: dict[str, Any]) -> StationSettings:
    """Raises ValueError or LookupError."""
    models = {model: PumpModel.model_validate(entry) for model, entry in excerpt["pump_models"].items()}
    pumps = {pump: excerpt["station"]["pumps"][pump] for pump in excerpt["pumps"]}
    return station_settings(name, StationSpec.model_validate(excerpt["station"] | {"pumps": pumps}), models)
