"""AERONET's version 3 text files."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from coupledda.base.errors import InputError
from coupledda.base.text import read_text
from coupledda.observations.formats.base import Format, Glimpse, Request
from coupledda.observations.formats.cells import bare, numbers
from coupledda.observations.formats.roles import Column, assemble, named
from coupledda.observations.formats.table import split_table
from coupledda.observations.formats.times import spelled_times
from coupledda.observations.stream import Stream

_POSITION = {"lon": "Site_Longitude(Degrees)", "lat": "Site_Latitude(Degrees)"}
_METADATA = {
    "elevation": "Site_Elevation(m)",
    "angstrom_exponent": "440-870_Angstrom_Exponent",
    "solar_zenith_angle": "Solar_Zenith_Angle(Degrees)",
}
_CLOCK = ("Date(dd:mm:yyyy)", "Time(hh:mm:ss)")
_QUANTITY = re.compile(
    r"(\w+_)?AOD_(?P<wavelength>\d+)nm(\[\w+\])?|[\d-]+_Angstrom_Exponent|Precipitable_Water\(cm\)"
)


class Aeronet(Format):
    """`variable` names a column, such as AOD_500nm, which also gives the wavelength."""

    type: Literal["aeronet"] = "aeronet"

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return all(mark in (glimpse.text or "") for mark in ("AERONET", "(dd:mm:yyyy)"))

    def read(self, path: Path, request: Request) -> Stream:
        # The web service wraps its answer in HTML.
        text = re.sub(r"<[^<>\n]*>", "", read_text(path))
        table, _ = split_table(text, str(path), lambda labels: _POSITION["lat"] in labels, ",")
        for label in (*_POSITION.values(), *_CLOCK):
            if not named(label, table):
                raise InputError(f'{path} has no column "{label}", so it is no AERONET version 3 file.')
        quantities = {label: found for label in table if (found := _QUANTITY.fullmatch(label))}
        quantity = request.pick(quantities, path)
        columns = {}
        for role, label in {"value": quantity, **_POSITION, **_METADATA}.items():
            if label in table:
                values = numbers(table[label])
                columns[role] = Column(np.where(values == -999, np.nan, values))
        columns["value"] = replace(columns["value"], units="cm" if quantity.endswith("(cm)") else "1")
        date, clock = (table[named(label, table)[0]] for label in _CLOCK)
        moments = replace(date, texts=[" ".join(each) for each in zip(date.texts, clock.texts, strict=True)])
        columns["time"] = Column(spelled_times(moments, "%d:%m:%Y %H:%M:%S"))
        if site := table.get("AERONET_Site") or table.get("AERONET_Site_Name"):
            columns["station"] = Column(site.each(bare, "str"))
        if wavelength := quantities[quantity]["wavelength"]:
            columns["wavelength"] = Column(np.full(len(date.texts), float(wavelength)))
        return assemble(request.name, columns, path, quantity=quantity)
