"""GHCN-Daily: the CSV files by year or by station, and the fixed-width .dly files."""

import calendar
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from coupledda.base.errors import InputError
from coupledda.base.settings import FilePath
from coupledda.base.text import read_text
from coupledda.observations.formats.base import Format, Glimpse, Request, no_observations
from coupledda.observations.formats.cells import Cells, numbers
from coupledda.observations.formats.roles import Column, assemble
from coupledda.observations.formats.times import spelled_times
from coupledda.observations.stream import Stream

_ROW = re.compile(r"(\w{11}),(\d{8}),(\w{4}),(-?\d+),([^,]?),([^,]?),([^,]?)(?:,\d*)?")
_MONTH = re.compile(r"(\w{11})(\d{4})(0[1-9]|1[0-2])([A-Z][\w*]{3})((?:[- \d]{4}\d...){31})")
STATION_LISTS = ("ghcnd-stations.txt", "ghcn-stations.txt")
# Each element's units, and how many stored counts make one of them.
_UNITS = {
    **dict.fromkeys(["SNWD", "SNOW"], ("mm", 1)),
    **dict.fromkeys(["PRCP", "WESD", "WESF", "EVAP"], ("mm", 10)),
    **dict.fromkeys(["TMAX", "TMIN", "TAVG", "TOBS"], ("degC", 10)),
    "AWND": ("m s-1", 10),
}
Row = tuple[int, str, str, str, str, str]  # line, station, date, element, value, quality flag


class Ghcn(Format):
    """`variable` names an element, such as SNWD. Positions come from the station list."""

    type: Literal["ghcn"] = "ghcn"
    stations: FilePath | None = None
    """The fixed-width station list; default: ghcnd-stations.txt or ghcn-stations.txt beside the file."""
    hour: Annotated[float, Field(ge=0, le=24)] = 12
    """The hour (UTC) at which each day's value is taken to be valid."""
    keep_rejected: bool = False
    """Whether to keep values that failed one of GHCN's quality checks."""

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        lines = (glimpse.text or "").splitlines()[:2]
        return any(_ROW.fullmatch(line.strip()) or _MONTH.fullmatch(line.ljust(269)) for line in lines)

    def read(self, path: Path, request: Request) -> Stream:
        wanted, elements, rows = (request.variable or "").upper(), set(), []
        for row in _rows(path):
            elements.add(row[3])
            if row[3] == wanted or (not wanted and len(elements) == 1):
                rows.append(row)
        # A day on which no station reports a known element is not a mistake.
        if not rows and (not elements or wanted in _UNITS):
            return no_observations(request.name)
        element = request.pick(sorted(elements), path)
        lines, stations, dates, _, texts, flags = zip(*rows, strict=True)
        units, counts = _UNITS.get(element, (None, 1))
        values = numbers(Cells(str(path), "value", texts, lines))
        days = spelled_times(Cells(str(path), "date", dates, lines), "%Y%m%d")
        places = _station_list(self._stations_path(path))
        lat, lon, elevation = np.array([places.get(station, (np.nan,) * 3) for station in stations]).T
        columns = {
            "value": Column(np.where(values == -9999, np.nan, values / counts), units),
            "lon": Column(lon),
            "lat": Column(lat),
            "time": Column(days + np.timedelta64(round(3600 * self.hour), "s")),
            "elevation": Column(np.where(elevation <= -999, np.nan, elevation)),
            "station": Column(np.array(stations)),
            "quality_flag": Column(np.array(flags)),
        }
        stream = assemble(request.name, columns, path, quantity=element).reject(
            np.isnan(lat), "unknown_station"
        )
        return (
            stream
            if self.keep_rejected
            else stream.reject(stream.metadata["quality_flag"] != "", "ghcn_flag")
        )

    def _stations_path(self, path: Path) -> Path:
        beside = (path.with_name(name) for name in STATION_LISTS)
        if found := self.stations or next((each for each in beside if each.exists()), None):
            return found
        raise InputError(
            f".format.stations: {path} is GHCN-Daily, which needs its station list. "
            "Write `format: {type: ghcn, stations: ghcnd-stations.txt}`."
        )


def _rows(path: Path) -> Iterator[Row]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if row := _ROW.fullmatch(line.strip()):
            yield number, row[1], row[2], row[3], row[4], row[6].strip()
        elif month := _MONTH.fullmatch(line.ljust(269)):
            for day in range(calendar.monthrange(int(month[2]), int(month[3]))[1]):
                entry = month[5][8 * day : 8 * day + 8]
                if entry[:5] != "-9999":
                    yield (
                        number,
                        month[1],
                        f"{month[2]}{month[3]}{day + 1:02}",
                        month[4],
                        entry[:5],
                        entry[6].strip(),
                    )
        elif line.strip(", ") and not line.upper().startswith(("ID,", "STATION,")):
            raise InputError(
                f"{path}, line {number}: {line!r:.60} is not a row of GHCN-Daily. "
                "It goes like USC00011084,20200228,SNWD,25,,,7,0700."
            )


def _station_list(path: Path) -> dict[str, tuple[float, float, float]]:
    """Latitude, longitude and elevation by station."""
    places = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip():
            try:
                station, lat, lon, elevation = line.replace(",", " ").split()[:4]
                places[station] = float(lat), float(lon), float(elevation)
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: {line!r:.60} lacks a latitude, longitude or elevation."
                ) from None
    return places
