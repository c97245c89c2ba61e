"""Reading observation files, and making small netCDF ones."""

import netCDF4
import numpy as np

from coupledda.base.settings import parse
from coupledda.observations.reading import FileSettings, read_stream


def read(file, **settings):
    return read_stream("test", parse(FileSettings, {"file": file, **settings}))


def times(*texts):
    return np.array(texts, "datetime64[s]")


def write_netcdf(path, variables, attributes=None, format="NETCDF4"):
    """`variables` maps "Group/name" to ("space separated dimensions", values[, attributes])."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts(attributes or {})
        for name, (dimensions, values, *rest) in variables.items():
            values, own = np.asarray(values), dict(*rest)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            variable = file.createVariable(
                name, kind, dimensions.split(), fill_value=own.pop("_FillValue", None)
            )
            variable[...] = values.astype(object) if kind is str else values
            variable.setncatts(own)
    return path


def characters(*texts, width=20):
    return np.array([text.ljust(width).encode() for text in texts]).view("S1").reshape(len(texts), -1)
