"""Dense counterparts of the variational solver, and access to its matrices."""

import numpy as np

from coupledda.coupling.api import configure
from coupledda.coupling.component import open_component
from coupledda.variational.space import Space
from support.cases import GC, haversine

TIGHT = 1e-12
STATIC = {"type": "static", "deviation": 1.5, "correlation": GC}


def var(background_error, **settings):
    return {"type": "var", "background_error": background_error, "tolerance": TIGHT, **settings}


def distances(state):
    """(column, column)."""
    lon, lat = (each.reshape(-1, 1) for each in np.meshgrid(state.lon, state.lat))
    return haversine(lon, lat, lon.T, lat.T)


def picking(state, keywords):
    """H (observation, level × column) of observations at grid points of the first level."""
    lon, lat = (each.ravel() for each in np.meshgrid(state.lon, state.lat))
    here = (lon == keywords["lon"][:, None]) & (lat == keywords["lat"][:, None])
    return np.hstack([here, np.zeros((len(here), here.shape[1] * (state.sizes["lev"] - 1)))])


def kalman_increment(covariance, operator, innovation, error):
    total = operator @ covariance @ operator.T + np.diag(np.broadcast_to(error, len(innovation)) ** 2)
    return covariance @ operator.T @ np.linalg.solve(total, innovation)


def opened(state, observations=(), **settings):
    """The configuration, the component and its space."""
    config = configure({"state": state}, observations, {"state": settings}, {"threads": 1})
    component = open_component(config, "state", state)
    return config, component, Space(component.ensemble, component.variables)


def covariance_of(state, background_error, **settings):
    """B as a function of vectors, the covariance itself, and the space."""
    config, component, space = opened(state, solver=var(background_error), **settings)
    covariance = component.solver.covariance(component, config)
    return lambda vector: space.join(covariance.apply(space.split(vector))), covariance, space
