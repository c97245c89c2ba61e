"""From a folder of real station files to the inputs of configs/snow-stations.yaml."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from coupledda.base.errors import InputError

# Chosen on other winters by examples/snow/tune.py: days from 1 September, and the factor on their anomalies.
_ENSEMBLE_DAYS = (120, 170, 220)
_ENSEMBLE_SCALE = 0.2
_MOST_MAP_POINTS = 20_000
_DEPTH = {"standard_name": "surface_snow_thickness", "units": "mm"}


@dataclass(frozen=True, eq=False)
class SnowData:
    stations: xr.Dataset  # one winter's `snow_depth` (time, station) in mm, with lon, lat and elevation
    climatology: xr.Dataset  # the same days and stations
    archive: xr.Dataset | None  # the same stations in many winters
    terrain: xr.DataArray | None  # (latitude, longitude), in m

    @property
    def eve(self) -> datetime:
        """The day before the first."""
        first: datetime = (
            (self.stations.time.values[0] - np.timedelta64(1, "D")).astype("datetime64[s]").item()
        )
        return first


def find_snow_data(folder: Path) -> SnowData:
    """Climatology and terrain are known by their names, the winter by having the climatology's days."""
    files = {path.name: _load(path) for path in sorted(folder.glob("*.nc"))}
    wanted = {"snow_depth", "lon", "lat", "elevation", "time"}
    series = {
        name: each for name, each in files.items() if wanted <= set(each.variables) and "station" in each.dims
    }
    for name, each in series.items():
        if each.snow_depth.attrs.get("units", "mm") != "mm":
            raise InputError(f"--data: snow_depth in {folder / name} must be in mm.")
    climatology = next((series.pop(name) for name in list(series) if "climatology" in name), None)
    same = [each for each in series.values() if climatology and np.array_equal(each.lon, climatology.lon)]
    winter = next(
        (each for each in same if climatology and np.array_equal(each.time, climatology.time)), None
    )
    if climatology is None or winter is None:
        raise InputError(
            f"--data: {folder} needs a *climatology*.nc and a file of the same days and stations, each with "
            "snow_depth (time, station), lon, lat and elevation."
        )
    archive = next((each for each in same if each.sizes["time"] > 3 * winter.sizes["time"]), None)
    heights = [
        field for name, each in files.items() if "topo" in name for field in each.values() if field.ndim == 2
    ]
    return SnowData(
        winter.transpose("time", "station"), climatology, archive, heights[0] if heights else None
    )


def _load(path: Path) -> xr.Dataset:
    try:
        return xr.load_dataset(path).drop_encoding()
    except (OSError, ValueError) as error:
        raise InputError(f"--data: cannot read {path} as netCDF: {error}") from None


def write_snow_inputs(data: SnowData, folder: Path) -> None:
    folder.mkdir()
    withheld = xr.DataArray(np.arange(data.stations.sizes["station"]) % 5 == 0, dims="station").astype("i1")
    data.stations[["snow_depth"]].assign(withheld=withheld).to_netcdf(folder / "stations.nc")
    places = {key: data.stations[key].variable for key in ("lon", "lat", "elevation")}
    climate = xr.Dataset({"snow_depth": data.climatology.snow_depth.variable.astype(float)}, places)
    climate.snow_depth.attrs = _DEPTH
    climate.assign_coords(time=data.climatology.time.values).to_netcdf(folder / "climatology.nc")
    initial = climate.isel(time=0)
    initial.to_netcdf(folder / "initial.nc")
    if data.archive is not None:
        members = initial.snow_depth.values + _ENSEMBLE_SCALE * _anomalies(data.archive, data.eve)
        initial.assign(snow_depth=(("member", "station"), members, _DEPTH)).to_netcdf(folder / "winters.nc")
    if data.terrain is not None:
        _bare_ground(data.terrain).to_netcdf(folder / "terrain.nc")


def _anomalies(archive: xr.Dataset, eve: datetime) -> np.ndarray[tuple[int, ...], np.dtype[np.float64]]:
    """(member, station): each other winter on a few days, less those winters' mean; 0 where missing."""
    years = [year for year in np.unique(archive.time.dt.year)[:-1] if year != eve.year - (eve.month < 8)]
    days = np.array([f"{year}-09-01" for year in years], "datetime64[D]")[:, None] + np.array(_ENSEMBLE_DAYS)
    depths = archive.snow_depth.reindex(time=days.ravel().astype("datetime64[ns]")).transpose(
        "time", "station"
    )
    winters = np.ma.masked_invalid(depths.values.astype(float).reshape(*days.shape, -1))
    return np.asarray((winters - winters.mean(0)).filled(0).reshape(days.size, -1))


def _bare_ground(terrain: xr.DataArray) -> xr.Dataset:
    step = int(np.ceil(np.sqrt(terrain.size / _MOST_MAP_POINTS)))
    coarse = terrain.coarsen(dict.fromkeys(terrain.dims, step), boundary="trim").reduce(np.mean)
    elevation = np.where(coarse.values > 0, coarse.values, np.nan)
    lat, lon = (coarse[dim].values for dim in coarse.dims)
    coordinates = {"lat": lat, "lon": lon, "elevation": (("lat", "lon"), elevation, {"units": "m"})}
    return xr.Dataset({"snow_depth": (("lat", "lon"), elevation * 0, _DEPTH)}, coordinates)
