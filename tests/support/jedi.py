"""Small JEDI-style configurations and simulated IODA files."""

import numpy as np
import yaml

from coupledda.base.yaml_files import load_yaml
from coupledda.jedi.importing import translate
from coupledda.jedi.writing import render
from support.observation_files import write_netcdf

JEDI_MISSING = -3.3687953e38
GASPARI_COHN = {"localization method": "Horizontal Gaspari-Cohn", "lengthscale": 3000e3}


def observer(variables=("airTemperature",), space=None, **keys):
    """Keys are written with underscores for spaces."""
    return {
        "obs space": {
            "name": "sonde",
            "obsdatain": {"engine": {"type": "H5File", "obsfile": "obs.nc"}},
            "simulated variables": list(variables),
            **(space or {}),
        },
        "obs operator": {"name": "VertInterp"},
        "obs localizations": [dict(GASPARI_COHN)],
        **{key.replace("_", " "): value for key, value in keys.items()},
    }


def jedi_settings(*observers, **keys):
    """A LETKF on the files of `layouts.make_mpas`. A key set to None is left out."""
    state = {"filename": "mem%m%/mpasout.nc", "state variables": ["theta"], "stream name": "background"}
    settings = {
        "geometry": {"streams_file": "streams", "iterator dimension": 3},
        "time window": {"begin": "2020-03-01T03:00:00Z", "length": "PT6H"},
        "background": {
            "members from template": {"template": state, "pattern": "%m%", "nmembers": 4, "zero padding": 3}
        },
        "observations": {"observers": list(observers or [observer()])},
        "local ensemble DA": {"solver": "LETKF"},
        **{key.replace("_", " "): value for key, value in keys.items()},
    }
    return {key: value for key, value in settings.items() if value is not None}


def imported(folder, source):
    """Import a file, a text or a mapping to `folder`/ours.yaml. Returns what that holds, and the remarks."""
    if isinstance(source, dict):
        source = yaml.safe_dump(source, sort_keys=False)
    if isinstance(source, str):
        (folder / "jedi.yaml").write_text(source, encoding="utf-8")
        source = folder / "jedi.yaml"
    result = translate(source)
    (folder / "ours.yaml").write_text(render(result), encoding="utf-8")
    return load_yaml(folder / "ours.yaml"), result.remarks


def of_fate(remarks, fate):
    return [str(each) for each in remarks if each.fate == fate]


def write_observations(path, variable, lon, lat, time, groups, metadata=None, units=None, channels=None):
    """An IODA v3 file. Each group is (location,) or (location, channel)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    seconds = np.broadcast_to(np.array(time, "datetime64[s]").astype(np.int64), np.shape(lon))
    variables = {
        "MetaData/longitude": ("Location", np.asarray(lon, float)),
        "MetaData/latitude": ("Location", np.asarray(lat, float)),
        "MetaData/dateTime": ("Location", seconds, {"units": "seconds since 1970-01-01T00:00:00Z"}),
        **{f"MetaData/{name}": ("Location", values) for name, values in (metadata or {}).items()},
    }
    if channels:
        variables["Channel"] = "Channel", np.int32(channels)
    for group, values in groups.items():
        stated = {"units": units} if units and group == "ObsValue" else {}
        place = group if "/" in group else f"{group}/{variable}"
        variables[place] = "Location Channel" if np.ndim(values) > 1 else "Location", values, stated
    return write_netcdf(path, variables)
