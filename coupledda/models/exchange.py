"""One step of the coupled model: what crosses the surface, and the order in which the parts move."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from coupledda.base.arrays import Array
from coupledda.models import aerosol, atmosphere, land, ocean
from coupledda.models.datasets import Fields
from coupledda.models.mesh import DAY, FREEZING, gather, interpolate, single

_HEAT_TRANSFER = 2.5  # W/m²/K for each m/s of wind: sensible and latent heat together
_GUST = 4.0  # m/s
_DRAG = 1.3e-3
_SURFACE_EXCESS = 4.0  # of surface air over the 950 hPa level, K
_EVAPORATION = 2.0 / DAY  # kg/m²/s
_STEADY_WIND = 9.0  # m/s


def step(state: Mapping[str, Fields], time: datetime, seconds: float) -> dict[str, Fields]:
    """Advance whichever components there are. An ocean on its own feels a steady climate."""
    if "atmosphere" not in state:
        return {"ocean": ocean.step(state["ocean"], _steady_forcing(state["ocean"]), seconds)}

    upward = np.zeros(atmosphere.MESH.shape, np.float32)
    if "ocean" in state:
        heat, speed = air_sea_heat(state["atmosphere"], state["ocean"])
        upward -= gather(heat, ocean.MESH, atmosphere.MESH)
    if "land" in state:
        upward += gather(land.heat_flux(state["land"]), land.MESH, atmosphere.MESH)

    new = {}
    new["atmosphere"], weather = atmosphere.step(state["atmosphere"], upward, seconds)
    if "ocean" in state:
        above = np.stack([weather.precipitation, weather.vorticity])
        rain, vorticity = interpolate(above, atmosphere.MESH, ocean.MESH)
        curl = atmosphere.DENSITY * _DRAG * speed * vorticity
        new["ocean"] = ocean.step(
            state["ocean"], ocean.Forcing(heat, rain - _EVAPORATION, curl, speed), seconds
        )
    if "land" in state:
        new["land"] = land.step(state["land"], weather, time, seconds)
    if "aerosol" in state:
        new["aerosol"] = aerosol.step(state["aerosol"], weather, seconds)
    return new


def air_sea_heat(air: Fields, sea: Fields) -> tuple[Array, Array]:
    """The downward heat flux c |U| (T_air − SST) in W/m², and the wind speed |U|, on the ocean's mesh."""
    lowest = np.stack([air["t"][0], np.hypot(air["u"][0], air["v"][0])])
    temperature, wind = interpolate(lowest, atmosphere.MESH, ocean.MESH)
    # The cap keeps the explicit exchange stable in any storm.
    speed = np.hypot(wind, _GUST).clip(max=20)
    return _HEAT_TRANSFER * speed * (temperature - FREEZING + _SURFACE_EXCESS - sea["sst"]), speed


def _steady_forcing(sea: Fields) -> ocean.Forcing:
    none = np.zeros(ocean.MESH.shape, np.float32)
    heat = single(_HEAT_TRANSFER * _STEADY_WIND * (ocean.climatological_sst() - sea["sst"]))
    return ocean.Forcing(heat, none, none, none + _STEADY_WIND)
