"""The Met Office's GloSea4 ensemble of surface temperature, with one member held out as the truth."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from coupledda.base.errors import InputError
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.run import analyze_files
from coupledda.demos.base import Demo, conclude, copy_config
from coupledda.diagnostics.report import report_sections

_OBSERVATIONS = 3000
_ERROR = 0.5
_NAME = "surface_temperature"


class GloSea(Demo):
    """An LETKF on a real 13-member seasonal forecast, with observations sampled from a held-out member."""

    type: Literal["glosea"] = "glosea"

    def run(self, folder: Path, monitor: Monitor) -> dict[str, Any]:
        members = _members()
        truth = members.pop(self.seed % len(members))
        check_output(folder, [])
        with monitor.stage("write inputs"), whole_folder(folder) as fresh:
            (fresh / "inputs").mkdir()
            for number, member in enumerate(members, 1):
                member.to_netcdf(fresh / "inputs" / f"mem{number:03d}.nc")
            truth.to_netcdf(fresh / "inputs" / "truth.nc")
            _write_samples(truth, fresh / "inputs" / "sampled.csv", np.random.default_rng(self.seed))
            copy_config("glosea", fresh)
        config = load_config(folder / "config.yaml", {"threads": self.threads, "report": False})
        summary = analyze_files(config, monitor)
        means = {
            "background": xr.concat(members, "member")[_NAME].mean("member"),
            "analysis": xr.load_dataset(config.output / "atmosphere" / "mean.nc")[_NAME],
        }
        area = np.cos(np.radians(truth.lat))
        errors = {
            name: float(((mean - truth[_NAME]) ** 2).weighted(area).mean()) ** 0.5
            for name, mean in means.items()
        }
        summary |= {
            "title": "GloSea4 surface temperature",
            "results": "out",
            "scores": {name: {_NAME: error} for name, error in errors.items()},
            "notes": [
                "The ensemble is real: the Met Office's GloSea4 forecast of monthly mean surface "
                "temperature, at its longest lead (Crown copyright, Open Government Licence).",
                f"The observations are not: {_OBSERVATIONS:,} were sampled from one member, held out as the "
                f"truth, with {_ERROR} K of noise. The other {len(members)} members were analysed.",
                f"The area-weighted RMS error of the ensemble mean is {errors['background']:.3f} K before "
                f"the analysis, and {errors['analysis']:.3f} K after.",
            ],
        }
        with monitor.stage("report"):
            return conclude(folder, summary, report_sections(config.output, summary))


def _members() -> list[xr.Dataset]:
    try:
        import iris_sample_data
    except ImportError:
        raise InputError(
            "this demo reads the package iris-sample-data. Run: pip install iris-sample-data"
        ) from None
    paths = sorted(Path(iris_sample_data.path, "GloSea4").glob("ensemble_*.pp"))
    return [_last_field(path) for path in paths]


def _last_field(path: Path) -> xr.Dataset:
    """A PP file is pairs of big-endian Fortran records: 45 integers and 19 reals, then a field."""
    words, start = np.fromfile(path, ">i4"), 0
    while (following := start + 68 + words[start + 66] // 4) < len(words):
        start = following
    rows, columns = words[start + 18], words[start + 19]
    lat_before, lat_step, lon_before, lon_step = words[start + 59 : start + 63].view(">f4").astype(float)
    values = words[start + 67 : start + 67 + rows * columns].view(">f4").reshape(rows, columns)
    return xr.Dataset(
        {_NAME: (("lat", "lon"), values.astype(np.float32), {"standard_name": _NAME, "units": "K"})},
        {
            "lat": ("lat", lat_before + lat_step * np.arange(1, rows + 1), {"units": "degrees_north"}),
            "lon": ("lon", lon_before + lon_step * np.arange(1, columns + 1), {"units": "degrees_east"}),
        },
    )


def _write_samples(truth: xr.Dataset, path: Path, random: np.random.Generator) -> None:
    """Noisy values at positions that are uniform over the globe."""
    lon = xr.DataArray(random.uniform(0, 360, _OBSERVATIONS))
    lat = xr.DataArray(np.degrees(np.arcsin(random.uniform(-1, 1, _OBSERVATIONS))))
    field = truth[_NAME]
    wrapped = xr.concat([field, field.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    values = wrapped.interp(lon=lon, lat=lat).values + random.normal(0, _ERROR, _OBSERVATIONS)
    table = np.column_stack([lon, lat, values, np.full(_OBSERVATIONS, _ERROR)])
    np.savetxt(path, table, "%.4f", ",", header="lon,lat,value,error", comments="")
