"""Argo profile files (Argo user's manual, format 3)."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import Several
from coupledda.observations.formats.base import Format, Glimpse, Request
from coupledda.observations.formats.netcdf import open_netcdf, read_array, read_characters, units_of
from coupledda.observations.formats.roles import Column, assemble
from coupledda.observations.formats.times import counted_times
from coupledda.observations.stream import Stream

_NEEDED = {
    "PLATFORM_NUMBER",
    "CYCLE_NUMBER",
    "JULD",
    "JULD_QC",
    "LATITUDE",
    "LONGITUDE",
    "POSITION_QC",
    "PRES",
    "PRES_QC",
}
_NO_FLAG = 9


class Argo(Format):
    """Each level of each profile is an observation, at the depth that its pressure implies."""

    type: Literal["argo"] = "argo"
    adjusted: bool = True
    """Whether to take the adjusted values of profiles in adjusted or delayed mode."""
    accept: Several[Annotated[int, Field(ge=0, le=9)]] = (1, 2, 5, 8)
    """The quality flags to accept: good, probably good, changed and estimated."""

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return glimpse.names >= _NEEDED and "N_LEVELS" in glimpse.netcdf.dimensions

    def read(self, path: Path, request: Request) -> Stream:
        import gsw

        with open_netcdf(path) as file:
            if not self.recognises(Glimpse(netcdf=file)):
                raise InputError(
                    f".format: {path} is not an Argo profile file. Remove this key to detect it."
                )
            names = [
                name for name in file.variables if f"{name}_QC" in file.variables and file[name].ndim == 2
            ]
            name = request.pick([name for name in names if name != "PRES" and "_ADJUSTED" not in name], path)
            # Profiles are padded to the length of the longest.
            sampled = np.isfinite(read_array(file["PRES"], False)) | np.isfinite(
                read_array(file[name], False)
            )
            profile = np.nonzero(sampled)[0]
            value, flag = (each[sampled] for each in self._best(file, name))
            pressure, pressure_flag = (each[sampled] for each in self._best(file, "PRES"))
            lat = read_array(file["LATITUDE"])[profile]
            columns = {
                "value": Column(value, units_of(file[name])),
                "lon": Column(read_array(file["LONGITUDE"])[profile]),
                "lat": Column(lat),
                "time": Column(
                    counted_times(read_array(file["JULD"]), units_of(file["JULD"]) or "")[profile]
                ),
                "depth": Column(-gsw.z_from_p(pressure, lat)),
                "pressure": Column(1e4 * pressure),
                "station": Column(read_array(file["PLATFORM_NUMBER"])[profile]),
                "cycle": Column(read_array(file["CYCLE_NUMBER"])[profile]),
                "preqc": Column(flag),
            }
            flags = {
                "position": _flags(file["POSITION_QC"])[profile],
                "time": _flags(file["JULD_QC"])[profile],
                "pressure": pressure_flag,
                "value": flag,
            }
        stream = assemble(request.name, columns, path, quantity=name)
        for what, values in flags.items():
            stream = stream.reject(~np.isin(values, self.accept), f"argo_{what}_flag")
        return stream

    def _best(self, file: Any, name: str) -> tuple[Array, Array]:
        """Values and flags (profile, level): adjusted where the profile's mode says so, else raw."""
        values, flags = read_array(file[name], False).astype(float), _flags(file[f"{name}_QC"])
        if self.adjusted and f"{name}_ADJUSTED" in file.variables:
            adjusted = _is_adjusted(file, name)
            values[adjusted] = read_array(file[f"{name}_ADJUSTED"], False)[adjusted]
            flags[adjusted] = _flags(file[f"{name}_ADJUSTED_QC"])[adjusted]
        return values, flags


def _is_adjusted(file: Any, name: str) -> Array:
    """Biogeochemical files state a mode for each parameter, and core files one for the profile."""
    if "PARAMETER_DATA_MODE" not in file.variables:
        return np.isin(read_characters(file["DATA_MODE"]), [b"A", b"D"])
    adjusted = np.isin(read_characters(file["PARAMETER_DATA_MODE"]), [b"A", b"D"])
    return np.asarray((adjusted & (read_array(file["STATION_PARAMETERS"]) == name)).any(axis=1))


def _flags(variable: Any) -> Array:
    digits = read_characters(variable).view(np.uint8).astype(np.int8) - ord("0")
    return np.where((digits >= 0) & (digits <= 9), digits, _NO_FLAG).astype(np.int8)
