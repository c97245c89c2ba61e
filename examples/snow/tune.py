"""Choose the snow demo's `other_winters` settings: python examples/snow/tune.py ARCHIVE.nc

ARCHIVE.nc has `snow_depth` (time, station) in mm for many winters. The demo's winter, 2019-20, is dropped
first, also from climatologies and ensembles. For speed, each station's gain is worked out once, in NumPy, as
if all its neighbours always reported.
"""

import sys
from itertools import product

import numpy as np
import xarray as xr

SCORED_WINTER = 2019
TUNING_WINTERS = (2012, 2015, 2018, 2022)
DAYS = [120, 170, 220]  # from 1 September
DECAY, SUPPORT, ERROR = 2.1e-5, 250e3, 40.0

archive = xr.load_dataset(sys.argv[1])
dates = archive.time.dt
depth = archive.snow_depth.isel(time=~((dates.month == 2) & (dates.day == 29)) & (dates.month != 6))
year = (depth.time.dt.year - (depth.time.dt.month < 9)).rename("year")
winters = {int(each): days.values for each, days in depth.groupby(year) if each != SCORED_WINTER}

lon, lat, elevation = np.radians(archive.lon.values), np.radians(archive.lat.values), archive.elevation.values
cosine = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon[:, None] - lon)
distance = 6371e3 * np.arccos(np.clip(cosine, -1, 1))
distance[:, ::5] = np.inf  # withheld
near = np.argsort(distance)[:, :50]
distance = np.take_along_axis(distance, near, 1)


def gain(covariance, height):
    """(station, neighbour): the mean update of a local filter whose weights multiply 1/σ²."""
    weight = (distance < SUPPORT) * (1 + DECAY * distance) * np.exp(-DECAY * distance)
    root = np.sqrt(weight * np.exp(-(((elevation[:, None] - elevation[near]) / height) ** 2))) / ERROR
    among = root[:, :, None] * covariance[near[:, :, None], near[:, None]] * root[:, None] + np.eye(50)
    return root * np.linalg.solve(among, (root * np.take_along_axis(covariance, near, 1))[..., None])[..., 0]


def withheld_errors(winter, scale, height):
    """One-day forecast errors. A `scale` of None is LETKF-OI with a background error of 30 mm."""
    others = np.ma.masked_invalid([days for other, days in winters.items() if other != winter])
    climate, anomalies = others.mean(0).filled(0), (others - others.mean(0)).filled(0)[:, DAYS]
    covariance = (
        np.cov(anomalies.reshape(-1, len(lon)).T * scale) if scale else np.full(cosine.shape, 30.0**2)
    )
    weights, state = gain(covariance, height), climate[0]
    for observed, before, now in zip(winters[winter], [climate[0], *climate[:-1]], climate, strict=True):
        state = np.maximum(state + now - before, 0)
        yield (state - observed)[::5]
        state = np.maximum(state + (weights * np.nan_to_num(observed - state)[near]).sum(1), 0)


for scale, height in product([None, 0.03, 0.1, 0.2, 0.3], [700, 2000]):
    errors = [list(withheld_errors(winter, scale, height)) for winter in TUNING_WINTERS]
    print(f"scale {scale}, height {height} m: {np.sqrt(np.nanmean(np.square(errors))):.1f} mm")
