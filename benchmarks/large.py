"""A quarter-degree globe from files to files, under a memory budget: python -m benchmarks.large."""

import argparse
import json
import math
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import yaml

from coupledda.base.arrays import Array
from coupledda.observations.ioda_writer import write_ioda
from coupledda.observations.stream import Stream

MEMBERS, BUDGET = 30, 2e9
_WAVES = 24
# Runs a command and reports on its largest process. A fresh process, because a child starts with its parent's
# peak memory.
_MEASURE = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=sys.stderr).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def _field(seed: int, lat: Array, lon: Array) -> Array:
    """(lat, lon): a smooth random field of unit variance."""
    random = np.random.default_rng(seed)
    north, east = (
        np.cos(np.outer(np.radians(angles), random.integers(1, 60, _WAVES)) + random.uniform(0, 7, _WAVES))
        for angles in (lat, lon)
    )
    return np.asarray(north @ east.T * (2 / math.sqrt(_WAVES)), np.float32)


def write_case(folder: Path, rows: int, levels: int, observations: int, compressed: bool = False) -> Path:
    """Write simulated members and observations, a level at a time, and return the configuration."""
    lat, lon = np.linspace(-90, 90, 2 * rows + 1)[1::2], np.linspace(0, 360, 4 * rows + 1)[1::2]
    (folder / "members").mkdir()
    for member in range(1, MEMBERS + 1):
        top, bottom = _field(member, lat, lon), _field(1000 + member, lat, lon)
        with netCDF4.Dataset(folder / "members" / f"mem{member:03d}.nc", "w") as file:
            file.set_fill_off()
            file.createDimension("level", levels)
            for name, values, units in (("lat", lat, "degrees_north"), ("lon", lon, "degrees_east")):
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", (name,))[:] = values
                file[name].units = units
            packing = {"zlib": True, "complevel": 1, "chunksizes": (1, *top.shape)} if compressed else {}
            state = file.createVariable("t", "f4", ("level", "lat", "lon"), **packing)
            for level, angle in enumerate(np.linspace(0, np.pi / 2, levels).tolist()):
                state[level] = 280 + math.cos(angle) * top + math.sin(angle) * bottom
    random = np.random.default_rng(0)
    row = random.choice(rows, observations, p=np.cos(np.radians(lat)) / np.cos(np.radians(lat)).sum())
    column = random.integers(len(lon), size=observations)
    value = 280 + _field(0, lat, lon)[row, column] + random.normal(size=observations)
    x = lon[column] + random.uniform(-90, 90, observations) / rows
    write_ioda(folder / "obs.nc", Stream.of("surface", x, lat[row], value, 1.0))
    # About 100 observations for each column, whatever the size.
    support = 2 * 6371e3 * math.sqrt(min(100 / observations, 1))
    operator = {"type": "interpolate", "variable": "t", "level": 0}
    localization = [{"type": "gaspari_cohn", "support": support}]
    config = {
        "components": {"globe": {"background": "members/mem*.nc", "localization": localization}},
        "observations": {"surface": {"file": "obs.nc", "operator": operator}},
        "memory": BUDGET,
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder / "config.yaml"


def peak_bytes(words: list[str]) -> int:
    """Run a command, and return the peak resident memory of its largest process."""
    done = subprocess.run([sys.executable, "-c", _MEASURE, *words], stdout=subprocess.PIPE, check=True)
    return int(done.stdout) * (1 if sys.platform == "darwin" else 1024)


def _run(folder: Path, options: argparse.Namespace) -> bool:
    config = write_case(folder, options.rows, options.levels, options.observations, options.compressed)
    os.sync()
    start = time.perf_counter()
    shutil.copytree(folder / "members", folder / "copy")
    copying = time.perf_counter() - start
    shutil.rmtree(folder / "copy")
    os.sync()
    launcher = [str(Path(sys.executable).parent / "mpiexec"), "-n", str(options.ranks)] * (options.ranks > 1)
    start = time.perf_counter()
    peak = peak_bytes([*launcher, sys.executable, "-m", "coupledda", "analyze", str(config)])
    seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    summary = json.loads((folder / "out" / "summary.json").read_text())
    fit = summary["observations"]["surface"]
    print(f"analysis     {seconds:.1f} s, with {used.ru_utime + used.ru_stime:.1f} s of processor time")
    print(f"copying      {copying:.1f} s; the analysis takes {seconds / copying:.1f} times as long")
    print(f"stages       {', '.join(f'{name} {each:.1f} s' for name, each in summary['timings'].items())}")
    print(f"fit          O-B {fit['ombg']['rmse']:.3f}, O-A {fit['oman']['rmse']:.3f}")
    print(f"peak memory  {peak / 1e9:.2f} GB in the largest process, of a budget of {BUDGET / 1e9:g} GB")
    return peak <= BUDGET


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("--rows", type=int, default=720, help="latitudes; there are twice as many longitudes")
    parser.add_argument("--levels", type=int, default=65)
    parser.add_argument("--observations", type=int, default=1_000_000)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--compressed", action="store_true", help="deflate the members")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()), help="for the files")
    options = parser.parse_args()
    state = 4 * MEMBERS * options.levels * 2 * options.rows**2
    # Members, analysis and maps; compressed members are also unpacked, once to read and once to write.
    needed = (4.2 if options.compressed else 2.2) * state + 1000 * options.observations
    if (free := shutil.disk_usage(options.folder).free) < needed:
        parser.error(f"{options.folder} has {free / 1e9:.1f} GB free, and this needs {needed / 1e9:.1f} GB.")
    print(
        f"{state / 1e9:.2f} GB of state in {MEMBERS} members, {options.observations:,} observations",
        flush=True,
    )
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        os.environ["TMPDIR"] = folder
        within = _run(Path(folder), options)
    sys.exit(0 if within else "The budget was exceeded.")


if __name__ == "__main__":
    main()
