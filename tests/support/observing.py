"""Small simulated ensembles, and operators applied to them."""

import numpy as np
import xarray as xr

from coupledda.base.settings import parse
from coupledda.components.layouts import find_layout
from coupledda.localization.geometry import Sphere
from coupledda.observations.operators.base import Operator
from coupledda.observations.stream import Stream
from coupledda.state.opening import open_dataset
from coupledda.state.sampling import sample
from coupledda.state.settings import StateSettings
from coupledda.state.stencil import stencil


def opened(dataset, **settings):
    settings = parse(StateSettings, settings)
    return open_dataset(dataset, settings, find_layout(settings.layout), Sphere(), False)


def uniform(levels=None, **fields):
    """Two members with the same column at all of 2 × 2 points, at 200 to 201° E and 10 to 11° N.

    A field is (values, units, standard name), of which the last two may be left out. Its values are a number,
    a profile, or (member, level). `levels` is (name, values, attributes).
    """
    dim, coords = levels[0] if levels else "k", {"lon": [200.0, 201.0], "lat": [10.0, 11.0]}
    dataset = xr.Dataset(coords=coords | ({dim: levels} if levels else {}))
    for name, (values, *described) in fields.items():
        values = np.atleast_2d(np.array(values, float))
        values = np.broadcast_to(values[..., None, None], (2, values.shape[1], 2, 2)).copy()
        attributes = {
            key: each for key, each in zip(("units", "standard_name"), described, strict=False) if each
        }
        field = xr.Variable(("member", dim, "lat", "lon"), values, attributes)
        dataset[name] = field if values.shape[1] > 1 else field[:, 0]
    return dataset


def hectopascals(values):
    return "plev", np.array(values, float), {"units": "hPa"}


def depths(values):
    return "depth", np.array(values, float), {"units": "m", "positive": "down"}


def observed(value=0.0, units=None, **metadata):
    """Observations within the `uniform` grid."""
    value, *columns = np.broadcast_arrays(np.atleast_1d(value), *metadata.values())
    lon, lat = np.full(len(value), 200.25), np.full(len(value), 10.5)
    return Stream.of(
        "test", lon, lat, value, 0.1, units=units, metadata=dict(zip(metadata, columns, strict=True))
    )


def bound(operator, dataset, stream=None, **partners):
    """H (member, observation), and the simulator that gave it."""
    operator, stream = parse(Operator, operator), observed() if stream is None else stream
    ensembles = {name: opened(each) for name, each in {None: dataset, **partners}.items()}
    simulator = operator.bind(
        stream, ensembles[None], {name: ensembles[name] for name in operator.partners()}
    )
    columns = []
    for need in simulator.needs:
        ensemble = ensembles[need.component]
        where = stencil(ensemble.fields[need.variable].grid, stream.x, stream.y, operator.horizontal)
        columns.append(sample(ensemble, need.variable, where, need.level))
    return simulator.simulate(columns, np.arange(len(stream))), simulator


def first_member(operator, dataset, stream=None, **partners):
    return bound(operator, dataset, stream, **partners)[0][0]


def reasons(stream):
    return [stream.reasons[status] for status in stream.status]
