"""Operators get a tangent linear that is their derivative, and an adjoint that is its transpose."""

from typing import Literal

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import coupledda as cda
from coupledda.coupling.observe import observe
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.variational.observing import Observer, Tangent
from coupledda.variational.space import OneState, control_state
from support.cases import GC, at_grid_points, globe, interpolated, taper
from support.variational import STATIC, distances, opened, picking, var

COUNT = 60
RNG = np.random.default_rng(3)
TIMES = np.datetime64("2020-01-01T00") + np.arange(2) * np.timedelta64(6, "h")


class Cubed(Operator):
    """A plug-in that is far from linear."""

    type: Literal["test_cubed"] = "test_cubed"

    def bind(self, stream, own, partners):
        return Simulator((Need("t", 0),), lambda columns, rows: ((columns[0][:, 0] - 274) / 3) ** 3)


class Anchored(Cubed):
    """A plug-in whose adjustment is not symmetric."""

    type: Literal["test_anchored"] = "test_anchored"

    def adjust(self, hofx, stream):
        return hofx - hofx[:, [np.flatnonzero(stream.assimilated)[0]]]


def field(mean, spread, role=None, units=None, levels=True):
    dims = ("time", "lev", "lat", "lon") if levels else ("time", "lat", "lon")
    values = mean + spread * RNG.uniform(-1, 1, (2, 3, 6, 12) if levels else (2, 6, 12))
    return dims, values, {key: text for key, text in (("standard_name", role), ("units", units)) if text}


COORDINATES = {**globe().coords, "time": TIMES}
AIR = xr.Dataset(
    {
        "t": field(280, 5, "air_temperature", "K"),
        "q": field(0.005, 0.002, "specific_humidity", "kg/kg"),
        "ps": field(1.01e5, 500, "surface_air_pressure", "Pa", False),
        "dp": field(3e4, 100, "air_pressure_thickness", "Pa"),
        "rh": field(0.5, 0.3, "relative_humidity", "1"),
        "sulf": field(2e-9, 1e-9, None, "kg/kg"),
        "snow": field(0.02, 0.01, "surface_snow_thickness", "m", False),
        "swe": field(4, 1, "surface_snow_amount", "kg m-2", False),
        "z": (
            ("lat", "lon"),
            RNG.uniform(0, 100, (6, 12)),
            {"standard_name": "surface_altitude", "units": "m"},
        ),
    },
    COORDINATES,
)
WET = xr.DataArray(RNG.integers(0, 8, (6, 12)) > np.arange(3)[:, None, None], dims=("lev", "lat", "lon"))
SEA = xr.Dataset(
    {
        "temp": field(15, 5, "sea_water_potential_temperature", "degC"),
        "salt": field(35, 1, "sea_water_salinity", "psu"),
        "ssh": field(0, 0.3, "sea_surface_height_above_geoid", "m", False),
        "ice": field(0.5, 0.3, "sea_ice_area_fraction", "1", False),
    },
    COORDINATES
    | {"lev": ("lev", [5.0, 50, 300], {"standard_name": "depth", "units": "m", "positive": "down"})},
)
SEA["temp"], SEA["salt"] = SEA.temp.where(WET), SEA.salt.where(WET)
PRESSURE, DEPTH = {"pressure": RNG.uniform(2e4, 1e5, COUNT)}, {"depth": RNG.uniform(0, 200, COUNT)}
T = {"type": "interpolate", "variable": "t"}
SUPEROB = [{"type": "superob", "spacing": "6000 km"}]
CASES = {
    "interpolate": (AIR, T, {"metadata": PRESSURE}),
    "nearest": (AIR, T | {"level": 1, "horizontal": "nearest", "time": "nearest"}, {"units": "degC"}),
    "units": (AIR, {"type": "interpolate", "variable": "ps"}, {"units": "hPa"}),
    "superob": (AIR, T, {"metadata": PRESSURE, "qc": SUPEROB}),
    "surface_pressure": (AIR, "surface_pressure", {"metadata": {"elevation": RNG.uniform(0, 400, COUNT)}}),
    "weighting_function": (AIR, {"type": "weighting_function", "peak": "500 hPa", "width": 0.5}, {}),
    "aod": (AIR, {"type": "aod", "log_offset": 0.01}, {}),
    "snow_depth": (AIR, "snow_depth", {"units": "cm"}),
    "snow_cover": (AIR, "snow_cover", {}),
    "sst": (SEA, "sst", {}),
    "adt": (SEA, "adt", {}),
    "adt, merged": (SEA, "adt", {"qc": SUPEROB}),
    "insitu_temperature": (SEA, "insitu_temperature", {"metadata": DEPTH}),
    "salinity": (SEA, "salinity", {"metadata": DEPTH}),
    "ice_fraction": (SEA, "ice_fraction", {}),
    "plug-in": (AIR, "test_cubed", {}),
    "adjusting plug-in": (AIR, "test_anchored", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tangent_is_the_observers_derivative_and_the_adjoint_its_transpose(case):
    state, operator, settings = CASES[case]
    rng = np.random.default_rng(0)
    places = {"lon": rng.uniform(0, 360, COUNT), "lat": rng.uniform(-85, 85, COUNT)}
    time = TIMES[0] + rng.integers(0, 360, COUNT) * np.timedelta64(1, "m")
    observations = cda.Observations(
        "obs", **places, value=rng.random(COUNT), error=1, time=time, operator=operator, **settings
    )
    variables = [name for name in state if name != "z"]

    def observed(dataset):
        config, component, space = opened(dataset, [observations], solver=var(STATIC), variables=variables)
        return config, component, observe(config, observations._stream, {"state": component}).stream, space

    config, component, stream, space = observed(state)
    background = OneState(component.ensemble, control_state(component.ensemble, component.variables))
    tangent = Tangent([Observer(config, component, stream, space).at(background)[1]])
    step = {n: 1e-4 * float(state[n].std()) * rng.normal(size=state[n].shape) for n in variables}
    above, below = (
        observed(state.assign({n: state[n] + s * step[n] for n in step}))[2].hofx[0] for s in (1, -1)
    )
    expected = (above - below)[stream.assimilated] / 2
    vector = np.concatenate([step[name].ravel() for name in variables])
    found, weights = tangent.apply(vector), rng.normal(size=len(expected))
    assert len(expected) > 10 and expected.any()
    assert "qc" not in settings or (stream.merged_into >= 0).sum() > 10
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    assert weights @ found == pytest.approx(vector @ tangent.adjoint(weights), rel=1e-12, abs=0)


def test_outer_loops_reach_the_minimum_of_the_nonlinear_cost():
    state = globe().isel(member=0)
    keywords, _ = at_grid_points(globe(), 10)
    picks = picking(state, keywords)
    prior, covariance = picks @ state.t.values.ravel(), 1.5**2 * picks[:, :72] @ taper(distances(state) / 3e6)
    covariance = covariance @ picks[:, :72].T
    value = ((prior + np.linspace(-2, 2, 10) - 274) / 3) ** 3
    observations = cda.Observations("obs", **keywords | {"value": value, "error": 1}, operator="test_cubed")

    def cost(change):
        misfit = ((prior + change - 274) / 3) ** 3 - value
        return change @ np.linalg.solve(covariance, change) + misfit @ misfit

    best = minimize(cost, np.zeros(10), method="BFGS", jac="3-point", tol=1e-10).x
    errors = [
        np.abs(picks @ result.increment.t.values.ravel() - best).max()
        for loops in (1, 15)
        for result in [cda.analyze(state, observations, solver=var(STATIC, outer_loops=loops))]
    ]
    assert errors[0] > 0.1 and errors[1] < 1e-5


def test_streams_that_var_cannot_take_are_refused():
    members = globe()
    keywords, hofx = at_grid_points(members)
    for observations, message in [
        (cda.Observations("obs", **keywords, hofx=hofx), "obs.operator: `var` differentiates"),
        (interpolated(keywords, localization=GC), "obs.localization: .* localizes its covariance"),
    ]:
        with pytest.raises(cda.InputError, match=message):
            cda.analyze(members, observations, solver=var("ensemble"), localization=GC)
