"""The assimilated observations of a component as a function of its state, and that function's tangent."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.moments import member_mean
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.simulate import plan_simulation
from coupledda.observations.checks.superob import unmerged
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble
from coupledda.variational.space import Space
from coupledda.variational.tangent import linearize

_MOST_DENSE = 4000  # observations for which a whole Jacobian of `Operator.adjust` is worked out
Map = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Tangent:
    """H′ of several streams. Each is a sparse matrix, and then an adjustment that is its own transpose."""

    parts: Sequence[tuple[sparse.csr_array, Map]]

    def apply(self, vector: Array) -> Array:
        return np.concatenate([adjust(matrix @ vector) for matrix, adjust in self.parts])

    def adjoint(self, vector: Array) -> Array:
        pieces = np.split(vector, np.cumsum([matrix.shape[0] for matrix, _ in self.parts])[:-1])
        terms = (matrix.T @ adjust(own) for (matrix, adjust), own in zip(self.parts, pieces, strict=True))
        return np.asarray(reduce(iadd, terms))


class Observer:
    """One stream. Its H is the observation space's at the background, and moves from there with the state."""

    def __init__(self, config: Config, component: Component, stream: Stream, space: Space) -> None:
        operator = config.observations[stream.name].operator
        if operator is None:
            raise InputError(".operator: `var` differentiates the operator, so H(member) alone will not do.")
        if operator.partners():
            raise InputError(
                f".operator: it reads {operator.partners()[0]} too, and `var` sees only {component.name}. "
                "Make the stream passive, or choose an ensemble filter."
            )
        assert stream.hofx is not None
        self._stream, self._operator, self._space, self._threads = (
            stream,
            operator,
            space,
            config.thread_count,
        )
        self._rows, self._hofx = np.flatnonzero(stream.assimilated), member_mean(stream.hofx)
        whole = np.arange(len(stream))
        if stream.merged_into is not None:
            whole = np.where(stream.merged_into < 0, whole, stream.merged_into)
        self._parts = np.flatnonzero(stream.assimilated[whole])
        self._whole = np.searchsorted(self._rows, whole[self._parts])
        parts = unmerged(stream, component.grid.geometry)
        self._plan = plan_simulation(parts, operator, component.name, {component.name: component.ensemble})
        self._first: Array | None = None
        self.error: Array = stream.error[self._rows]

    def at(self, state: Ensemble) -> tuple[Array, tuple[sparse.csr_array, Map]]:
        """y − H(state), and H′ there. The first state must be the background."""
        hofx, jacobian = linearize(self._plan, self._parts, state, self._space, self._threads)
        self._first = hofx if self._first is None else self._first
        known = np.isfinite(hofx) & np.isfinite(self._first)
        count = np.bincount(self._whole, known, len(self._rows))
        if not count.all():
            logging.getLogger("coupledda").warning(
                "observations.%s: %d cannot be simulated from the first guess, so this loop omits them.",
                *(self._stream.name, np.count_nonzero(count == 0)),
            )
        if not jacobian.nnz:
            logging.getLogger("coupledda").warning(
                "observations.%s does not vary with any analysed variable, so it changes nothing.",
                self._stream.name,
            )
        shares = known / np.maximum(count, 1)[self._whole]
        mean = sparse.csr_array((shares, (self._whole, np.arange(len(hofx)))), (len(count), len(hofx)))
        departure = (self._stream.value - self._hofx)[self._rows]
        departure -= self._adjusted(mean @ np.where(known, hofx - self._first, 0))
        return departure, self._with_adjustment(mean @ jacobian)

    def _adjusted(self, change: Array) -> Array:
        """What is left of a change in H after `Operator.adjust`."""
        both = np.tile(self._hofx, (2, 1))
        both[1, self._rows] += change
        adjusted = self._operator.adjust(both, self._stream)
        if np.array_equal(adjusted, both, equal_nan=True):
            return change
        return np.asarray((adjusted[1] - adjusted[0])[self._rows])

    def _with_adjustment(self, matrix: sparse.csr_array) -> tuple[sparse.csr_array, Map]:
        """Removing a mean, or any fit by least squares, is symmetric. Anything else is written out."""
        size = max(np.abs(self._hofx[self._rows]).max(), self.error.max())

        def linear(vector: Array, step: float = size) -> Array:
            # Scaled to the size of H, so that a small vector is not lost in its rounding.
            scale = step / (np.abs(vector).max() or 1.0)
            return self._adjusted(scale * vector) / scale

        a, b = np.random.default_rng(0).normal(size=(2, len(self._rows)))
        if self._adjusted(a) is a:
            return matrix, np.asarray
        if abs(a @ linear(b) - b @ linear(a)) < 1e-10 * (a @ a + b @ b) and np.allclose(
            linear(-a), -linear(a)
        ):
            return matrix, linear
        if len(a) > _MOST_DENSE:
            raise InputError(
                f".operator: its `adjust` is not symmetric, and `var` differentiates that for {_MOST_DENSE} "
                f"observations at most, not {len(a)}. Thin the stream."
            )
        columns = [linear(unit, 1e-5 * size) - linear(-unit, 1e-5 * size) for unit in np.eye(len(a))]
        return sparse.csr_array(np.transpose(columns) / 2) @ matrix, np.asarray
