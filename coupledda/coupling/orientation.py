"""Matching the signs of another program's modulation vectors to ours.

An eigenvector's sign is arbitrary. If an observer modulated with −l where we modulate the state with l, that
vector's share of the increment would point the wrong way. Its file does not hold the vectors, so we predict
its modulated perturbations from ours, and compare.
"""

from collections.abc import Iterator

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.component import Component
from coupledda.observations.stream import Stream
from coupledda.state.sampling import sample, time_weights
from coupledda.state.stencil import stencil

# As shares of the modulated variance: what the prediction may miss, and what may lie in vectors whose sign is
# in doubt. An unrelated prediction misses 1 or more.
_MOST_MISSED, _MOST_IN_DOUBT = 0.5, 0.05
_SURE_CORRELATION = 0.5
_MOST_CHANNELS, _MOST_POINTS, _RIDGE = 8, 5000, 1e-3


def observer_signs(stream: Stream, own: Component) -> Array:
    """±1 (vector,): what turns the stream's modulated perturbations into those of our vectors."""
    assert own.vectors and stream.hofx is not None and stream.modulated is not None
    usable = np.isfinite(stream.x + stream.y + stream.hofx.sum(0) + stream.modulated.sum((0, 1)))
    rows = np.flatnonzero(usable & (np.abs(stream.y) <= 90 if not stream.planar else True))
    rows = rows[stream.modulated[..., rows].any((0, 1))]
    if own.vectors.settings.file or not stream.assimilated[rows].any():
        return np.ones(len(own.vectors))
    for chosen, predicted in _predictions(stream, own, rows):
        given = np.asarray(stream.modulated[..., chosen], float)
        product, theirs, ours = (
            np.einsum("kmo,kmo->k", *pair)
            for pair in ((given, predicted), (given, given), (predicted, predicted))
        )
        missed = (theirs + ours - 2 * np.abs(product)).sum()
        in_doubt = theirs[np.abs(product) <= _SURE_CORRELATION * np.sqrt(theirs * ours)].sum()
        if missed < _MOST_MISSED * theirs.sum() and in_doubt < _MOST_IN_DOUBT * theirs.sum():
            return np.where(product < 0, -1.0, 1.0)
    raise InputError(
        f"its hofxm0_K_N cannot be matched to the modulation vectors of {own.name}, so their signs are not "
        "known. Check that the solver's `vertical` and the members are the observer's. If they are, the "
        "stream is too small to tell: give the observer's own vectors as `vertical: {file: ...}`."
    )


def _spaced(values: Array, most: int) -> Array:
    return np.asarray(values[np.linspace(0, len(values) - 1, min(len(values), most)).astype(int)])


def _anomalies(values: Array) -> Array:
    return np.asarray(np.nan_to_num(values - values.mean(0, dtype=float)))


def _predictions(stream: Stream, own: Component, rows: Array) -> Iterator[tuple[Array, Array]]:
    """Some rows, and their modulated perturbations (vector, member, row) by our vectors, in each way."""
    assert own.vectors and stream.hofx is not None
    reference = own.vectors.reference
    # A radiance's `height` is the satellite's, or the ground's.
    placed = "channel" not in stream.metadata and stream.metadata.keys() & {"level", *reference.coordinates}
    if reference.levels == 1 or placed:
        values = own.vectors.of_observations(stream)
        chosen = _spaced(rows[np.isfinite(values[0, rows])], _MOST_POINTS)
        yield chosen, values[:, None, chosen] * _anomalies(stream.hofx[:, chosen])
    yield _by_regression(stream, own, rows)


def _by_regression(stream: Stream, own: Component, rows: Array) -> tuple[Array, Array]:
    """Fit each channel's H(member) as a linear function of the column, and apply that to modulated columns.

    Alternate observations fit and are predicted, so a fit that the data do not determine predicts badly.
    """
    assert own.vectors and stream.hofx is not None
    channel = stream.metadata.get("channel", np.zeros(len(stream)))
    unknowns = sum(own.ensemble.fields[name].levels for name in own.variables)
    most = max(40, 4 * unknowns // len(stream.hofx))
    used = np.unique(channel[rows[stream.assimilated[rows]]])
    groups = [_spaced(rows[channel[rows] == each], most) for each in _spaced(used, _MOST_CHANNELS)]
    everyone = np.concatenate(groups)
    columns, vectors = _columns(stream, own, everyone)
    tested, predictions = [], []
    for places in np.split(np.arange(len(everyone)), np.cumsum([len(each) for each in groups])[:-1]):
        fit, test = places[::2], places[1::2]
        x = columns[..., fit].transpose(0, 2, 1).reshape(-1, unknowns)
        y = _anomalies(stream.hofx[:, everyone[fit]]).ravel()
        normal = x.T @ x
        # Each level's own variance damps it, whatever its units.
        ridge = np.diag(_RIDGE * np.diag(normal) + (np.diag(normal) == 0))
        weights = np.linalg.solve(normal + ridge, x.T @ y)
        tested.append(everyone[test])
        predictions.append(
            np.einsum("klo,mlo->kmo", vectors[..., test] * weights[:, None], columns[..., test])
        )
    return np.concatenate(tested), np.concatenate(predictions, axis=-1)


def _columns(stream: Stream, own: Component, rows: Array) -> tuple[Array, Array]:
    """The analysed variables' perturbations (member, level, row) and our vectors (vector, level, row)."""
    assert own.vectors
    x, y, columns, vectors = stream.x[rows], stream.y[rows], [], []
    for name in own.variables:
        field, when = own.ensemble.fields[name], None
        if field.times > 1:
            when = np.full((len(rows), field.times), 1 / field.times)
            if stream.time is not None and len(own.ensemble.times):
                when = time_weights(own.ensemble.times, stream.time[rows], "nearest")
        columns.append(
            _anomalies(sample(own.ensemble, name, stencil(field.grid, x, y, "linear"), None, when))
        )
        vectors.append(
            np.broadcast_to(own.vectors.of_field(name, x, y), (len(own.vectors), field.levels, len(rows)))
        )
    return np.concatenate(columns, axis=1), np.concatenate(vectors, axis=1)
