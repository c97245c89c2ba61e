"""Stands in for a model: `python forecast.py COMPONENT DATE` writes a simulated ensemble and observations."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

component, date = sys.argv[1:]
step, amplitude = {"atmosphere": (10, 2.0), "ocean": (5, 1.0)}[component]
lon, lat = np.arange(0.0, 360, step), np.arange(-60.0, 61, step)

# Both components draw the same waves, as if from one coupled forecast. State 0 is the truth.
random = np.random.default_rng(0)
east, north = np.meshgrid(np.radians(lon), np.radians(lat))
waves = [np.cos(k * east + random.uniform(0, 7)) * np.cos(k * north) for k in range(1, 9)]
states = 290 + amplitude * np.tensordot(random.normal(size=(21, len(waves))), waves, 1)

coordinates = {
    "lon": ("lon", lon, {"units": "degrees_east"}),
    "lat": ("lat", lat, {"units": "degrees_north"}),
}
ensemble = xr.Dataset({"temperature": (("member", "lat", "lon"), states[1:], {"units": "K"})}, coordinates)
ensemble.to_netcdf(Path(date, f"{component}.nc"))

j, i = random.integers(len(lat), size=100), random.integers(len(lon), size=100)
value = states[0, j, i] + random.normal(scale=0.5, size=100)
table = {"lon": lon[i], "lat": lat[j], "time": f"{date}T12:00Z", "value": value, "error": 0.5}
pd.DataFrame(table).to_csv(Path(date, f"{component}.csv"), index=False)
