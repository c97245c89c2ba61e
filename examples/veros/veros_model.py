"""Veros's ACC set-up as a model that coupledda can cycle. Veros is at https://github.com/team-ocean/veros."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from veros import logger, runtime_settings

# Veros fixes its settings when its core is first imported.
runtime_settings.update(diskless_mode=True)
logger.disable("veros")

from veros.core.numerics import calc_initial_conditions  # noqa: E402
from veros.core.utilities import enforce_boundaries  # noqa: E402
from veros.setups.acc import ACCSetup  # noqa: E402

INSIDE = np.s_[2:-2, 2:-2]  # without the ghost cells
# What the analysis sees, each on its own points of the C grid: Veros's name, mask, dimensions and units.
FIELDS = {
    "temp": ("temp", "maskT", ("xt", "yt", "zt"), "degC"),
    "ssh": ("psi", "maskT", ("xt", "yt"), "m"),
    "u": ("u", "maskU", ("xu", "yt", "zt"), "m s-1"),
    "v": ("v", "maskV", ("xt", "yu", "zt"), "m s-1"),
}


class Veros:
    """One simulation that takes on each member in turn.

    The state `ocean` is analysed. The state `restart` is carried along, with all that Veros needs to go on.
    """

    def __init__(self):
        # Without the stream function Veros has a free surface, and `psi` is g times its height.
        # The momentum step is halved: at the set-up's own, grid-scale waves grow where cells are narrowest.
        self.simulation = ACCSetup(override={"enable_streamfunction": False, "dt_mom": 2400})
        self.simulation.setup()
        self.state = self.simulation.state
        self.state.diagnostics.clear()
        self.names = [
            name for name, meta in self.state.var_meta.items() if meta.write_to_restart and meta.active
        ]

    def advance(self, states, start, end):
        if "member" in states["ocean"].dims:
            count = states["ocean"].sizes["member"]
            return together([self.advance(member(states, index), start, end) for index in range(count)])
        self._load(states)
        return self._run((end - start).total_seconds())

    def perturbed(self, count, seed, spin_up_days=30, settling_days=4):
        """States that differ by random, smooth anomalies of temperature, to which the currents have adjusted.

        At 2° the flow has no eddies, so members would not drift apart by themselves.
        """
        start, random, members = self._run(spin_up_days * 86400), np.random.default_rng(seed), []
        temp = start["ocean"].temp
        for _ in range(count):
            noise = gaussian_filter(random.normal(size=temp.shape[:2]), 3, mode=("wrap", "reflect"))
            anomaly = xr.DataArray(noise / noise.std(), dims=temp.dims[:2]) * np.exp(temp.zt / 500)
            self._load({**start, "ocean": start["ocean"].assign(temp=temp + anomaly)})
            members.append(self._run(settling_days * 86400))
        return members

    def _run(self, seconds):
        steps, rest = divmod(seconds, self.state.settings.dt_tracer)
        if rest:
            raise ValueError(f"{seconds} s is no whole number of Veros's steps. Use a multiple of 12 h.")
        for _ in range(int(steps)):
            self.simulation.step(self.state)
        restart = {}
        for name in self.names:
            values = np.array(getattr(self.state.variables, name))
            restart[name] = ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        return {"ocean": self._ocean(), "restart": xr.Dataset(restart)}

    def _ocean(self):
        own = self.state.variables
        coordinates = {"zt": ("zt", np.array(own.zt), {"units": "m", "positive": "up", "axis": "Z"})}
        for name in ("xt", "xu", "yt", "yu"):
            units = "degrees_east" if name[0] == "x" else "degrees_north"
            coordinates[name] = (name, np.array(getattr(own, name)[2:-2]), {"units": units})
        fields = {}
        for name, (theirs, mask, dims, units) in FIELDS.items():
            values, wet = getattr(own, theirs)[..., own.tau][INSIDE], getattr(own, mask)[INSIDE]
            wet = wet if len(dims) == 3 else wet[..., -1]
            fields[name] = (dims, np.where(wet, values / self._factor(name), np.nan), {"units": units})
        return xr.Dataset(fields, coordinates)

    def _load(self, states):
        own = self.state.variables
        with own.unlock():
            for name in self.names:
                setattr(own, name, states["restart"][name].values.copy())
            increments = (states["ocean"] - self._ocean()).fillna(0)
            # The increment goes into all three time levels, so that it makes no tendency.
            for name, (theirs, _, dims, _) in FIELDS.items():
                values = np.array(getattr(own, theirs))
                values[INSIDE] += self._factor(name) * increments[name].transpose(*dims).values[..., None]
                setattr(own, theirs, enforce_boundaries(values, self.state.settings.enable_cyclic_x))
        calc_initial_conditions(self.state)  # density and stability, from the new temperature

    def _factor(self, name):
        return self.state.settings.grav if name == "ssh" else 1


def member(states, index):
    return {name: state.isel(member=index, drop=True) for name, state in states.items()}


def together(members):
    return {name: xr.concat([each[name] for each in members], "member") for name in members[0]}
