"""A stand-in for a model program: a tracer that drifts around a ring, one point an hour.

python ring.py start     writes simulated initial files
python ring.py HOURS     advances INPUT/ring.nc to RESTART/ring.nc
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np


def write(path, tracer):
    Path(path).parent.mkdir(exist_ok=True)
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", len(tracer))
        file.createVariable("tracer", "f8", ("x",))[:] = tracer


if sys.argv[1] == "start":
    random = np.random.default_rng(0)
    waves = np.exp(2j * np.pi * np.outer([1, 2], np.arange(100)) / 100)
    for name in ["truth", *(f"mem{number:03d}" for number in range(1, 7))]:
        write(f"initial/{name}.nc", ((random.normal(size=2) + 1j * random.normal(size=2)) @ waves).real)
else:
    with netCDF4.Dataset("INPUT/ring.nc") as restart:
        write("RESTART/ring.nc", np.roll(restart["tracer"][:], int(sys.argv[1])))
