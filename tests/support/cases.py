"""Small simulated ensembles and observations, in memory and on disk."""

import subprocess
import sys

import numpy as np
import xarray as xr
import yaml

import coupledda as cda

GC = [{"type": "gaspari_cohn", "support": "3000 km"}]


def globe(members=8, levels=3, lats=6, lons=12, seed=0, name="t", dtype=float):
    """A global ensemble (member, lev, lat, lon) on pressure levels, correlated in the vertical."""
    rng = np.random.default_rng(seed)
    values = 280 + rng.normal(size=(members, levels, lats, lons)).cumsum(1)
    coordinates = {
        "lev": ("lev", np.linspace(1000, 200, levels), {"units": "hPa", "standard_name": "air_pressure"}),
        "lat": ("lat", np.linspace(-75, 75, lats), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(lons) * 360 / lons, {"units": "degrees_east"}),
    }
    return xr.Dataset({name: (("member", "lev", "lat", "lon"), values.astype(dtype))}, coordinates)


def at_grid_points(background, count=20, seed=1, name="t", level=0):
    """Keywords of observations at distinct grid points, and their (member, observation) model values."""
    rng = np.random.default_rng(seed)
    field = background[name].isel(lev=level) if "lev" in background[name].dims else background[name]
    j, i = np.unravel_index(rng.choice(field[0].size, count, replace=False), field.shape[1:])
    hofx = field.values[:, j, i].astype(float)
    keywords = {
        "lon": background.lon.values[i],
        "lat": background.lat.values[j],
        "value": hofx.mean(0) + rng.normal(size=count),
        "error": rng.uniform(0.5, 1.5, count),
    }
    return keywords, hofx


def interpolated(keywords, name="obs", variable="t", level=0, **settings):
    operator = {"type": "interpolate", "variable": variable} | ({} if level is None else {"level": level})
    return cda.Observations(name, **keywords, operator=operator, **settings)


def haversine(lon, lat, other_lon, other_lat, radius=6371e3):
    lon, lat, other_lon, other_lat = map(np.radians, (lon, lat, other_lon, other_lat))
    half = (
        np.sin((lat - other_lat) / 2) ** 2
        + np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    )
    return 2 * radius * np.arcsin(np.sqrt(np.minimum(half, 1)))


def taper(ratio):
    """Gaspari and Cohn's equation 4.10, of distance over the full support."""
    z = np.clip(2 * np.asarray(ratio, float), 1e-12, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, np.maximum(far, 0), 0))


def column_distances(background, keywords):
    """(column, observation), with columns in the order of (lat, lon)."""
    lon, lat = (each.reshape(-1, 1) for each in np.meshgrid(background.lon, background.lat))
    return haversine(lon, lat, keywords["lon"], keywords["lat"])


def flat(dataset, name="t"):
    """(member, level, column)."""
    values = dataset[name].values
    return values.reshape(len(values), -1, dataset.sizes["lat"] * dataset.sizes["lon"])


def write_members(background, folder, labels=None, **options):
    folder.mkdir(parents=True, exist_ok=True)
    for index, label in enumerate(labels or range(1, background.sizes["member"] + 1)):
        background.isel(member=index).to_netcdf(folder / f"mem{label:03d}.nc", **options)


def read_members(folder):
    return xr.concat([xr.load_dataset(path) for path in sorted(folder.glob("mem*.nc"))], "member")


def write_table(path, columns):
    np.savetxt(
        path, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments=""
    )


def write_config(folder, config, name="config.yaml"):
    (folder / name).write_text(yaml.safe_dump(config, sort_keys=False))
    return folder / name


def simple_case(folder, **top):
    """Members, a table and config.yaml in `folder`. Returns the settings, state and observations."""
    background = globe()
    keywords, _ = at_grid_points(background)
    write_members(background, folder / "atm")
    write_table(folder / "obs.csv", keywords)
    config = {
        "components": {"air": {"background": "atm/mem*.nc", "localization": GC}},
        "observations": {
            "obs": {"file": "obs.csv", "operator": {"type": "interpolate", "variable": "t", "level": 0}}
        },
        "output": "out",
        "report": False,
        **top,
    }
    write_config(folder, config)
    return config, background, keywords


def coupled_pair(members=10, seed=3):
    """An atmosphere and an ocean on different grids, whose members share a signal."""
    air = globe(members, seed=seed)
    sea = globe(members, levels=4, lats=5, lons=9, seed=seed + 1, name="temp")
    sea["temp"] += (air.t.isel(lev=0, drop=True).mean(["lat", "lon"]) - 280) * 8
    depth = ("lev", [5.0, 50.0, 150.0, 400.0], {"units": "m", "standard_name": "depth", "positive": "down"})
    return air, sea.assign_coords(lev=depth)


def coupled_case(folder, **top):
    """Both components of `coupled_pair` on disk, each with a stream, strongly coupled."""
    air, sea = coupled_pair()
    streams = {}
    for name, state, variable, stream in (("air", air, "t", "t2m"), ("sea", sea, "temp", "sst")):
        write_members(state, folder / name)
        write_table(folder / f"{stream}.csv", at_grid_points(state, 12, name=variable)[0])
        operator = {"type": "interpolate", "variable": variable, "level": 0}
        streams[stream] = {"file": f"{stream}.csv", "component": name, "operator": operator}
    config = {
        "components": {
            name: {"background": f"{name}/mem*.nc", "localization": GC} for name in ("air", "sea")
        },
        "observations": streams,
        "coupling": {"mode": "strong"},
        "output": "out",
        "report": False,
        **top,
    }
    write_config(folder, config)
    return config


def command(*arguments, cwd=None, **options):
    """Run the command line in a process of its own."""
    words = [sys.executable, "-m", "coupledda", *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True, check=False, **options)
