"""The Lorenz-96 twin experiment on bare arrays.

On 40 variables, nearly all the time of a full cycle goes into bookkeeping. This loop calls the same solvers,
localization and estimators without it, and a test holds it to `coupledda cycle`.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.randomness import row_keys
from coupledda.coupling.among import stream_label
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.steps.adaptive_inflation import AdaptiveInflation
from coupledda.cycling.steps.smoother import Smoother
from coupledda.localization.base import Places
from coupledda.localization.geometry import Plane
from coupledda.localization.selection import Selector, Source
from coupledda.models.lorenz96 import Lorenz96
from coupledda.solvers.adaptive import evidence, local_sums
from coupledda.solvers.base import LocalSolver, Observed, Rows, Volumes
from coupledda.solvers.conjugate_gradients import iterates
from coupledda.solvers.rotation import random_rotation
from coupledda.variational.var import Var


@dataclass(frozen=True, eq=False)
class Nature:
    """The truth and its observations (cycle, x), and the first members (member, x)."""

    truth: Array
    observations: Array
    error: float
    members: Array


def forecast(config: CycleConfig, states: Array) -> Array:
    """States (member, x) one cycle later."""
    model = config.cycle.model
    assert isinstance(model, Lorenz96)
    return model._run(np.array(states), config.cycle.interval)


def filter_means(config: CycleConfig, nature: Nature, members: int) -> dict[str, Array]:
    """The ensemble mean (cycle, x) of the `forecast`, of the `analysis`, and of what is `smoothed`."""
    (settings,), size = config.components.values(), nature.truth.shape[1]
    solver, steps = settings.solver, {type(step): step for step in config.cycle.steps}
    adaptive, smoother = steps.get(AdaptiveInflation), steps.get(Smoother)
    assert isinstance(solver, LocalSolver) and settings.localization is not None
    assert isinstance(adaptive, AdaptiveInflation | None) and isinstance(smoother, Smoother | None)
    places = Places(np.arange(size, dtype=float), np.zeros(size))
    selection = Selector(Plane((size, 0)), [Source("state", places, settings.localization)]).select(places)
    uninflated = Volumes(np.arange(size), selection, np.ones(size))
    volumes = replace(uninflated, mult=np.full(size, settings.inflation.mult))
    states, past = nature.members[:members], deque[Array](maxlen=smoother.lag if smoother else 0)
    means: dict[str, list[Array]] = {"forecast": [], "analysis": [], "smoothed": []}
    for number, value in enumerate(nature.observations, 1):
        states = forecast(config, states)
        means["forecast"].append(mean := states.mean(0))
        label = stream_label("state", config.cycle.window_of(number))
        keys = partial(row_keys, label, [places.x, places.y, value])
        observed = Observed(value - mean, np.full(size, nature.error), states - mean, keys=keys)
        rotation = np.eye(members)
        if settings.rotation:
            rotation = random_rotation(
                members, settings.rotation.seed, np.datetime64(config.cycle.time(number))
            )
        states = rotation @ _analysed(solver, observed, volumes, states[:, None])[:, 0]
        means["analysis"].append(states.mean(0))
        if past:
            smoothed = _analysed(solver.uninflated(), observed, uninflated, np.stack(past, 1))
            past = deque((rotation @ each for each in smoothed.transpose(1, 0, 2)), past.maxlen)
            if len(past) == past.maxlen:
                means["smoothed"].append(past[0].mean(0))
        past.append(states)
        if adaptive:
            volumes = replace(
                volumes, mult=adaptive.next(volumes.mult, local_sums(evidence(observed), selection))
            )
    return {stage: np.array(each) for stage, each in means.items() if each}


def _analysed(solver: LocalSolver, observed: Observed, volumes: Volumes, states: Array) -> Array:
    # Each observation lies at its own grid point, so as volumes they are the grid's.
    observed, rows = (
        replace(observed, as_volumes=partial(iter, [volumes])),
        Rows(states, np.empty_like(states)),
    )
    solver.prepare(observed, states.dtype)(volumes, [rows])
    return rows.analysis


class _Identity:
    def apply(self, vector: Array) -> Array:
        return vector

    adjoint = apply


def variational_states(config: CycleConfig, nature: Nature, climate: Array) -> dict[str, Array]:
    """The `forecast` and `analysis` (cycle, x) of 3D-Var, with the covariance of `climate` (member, x)."""
    (settings,) = config.components.values()
    solver = settings.solver
    assert isinstance(solver, Var)
    covariance = settings.inflation.mult * np.cov(climate.T)
    state, zero = nature.members[:1], np.zeros(len(covariance))
    precision, found = np.full(len(zero), nature.error**-2), []
    for value in nature.observations:
        prior = forecast(config, state)
        steps = iterates(covariance.dot, _Identity(), precision, value - prior[0], zero, zero)
        first = next(steps)
        last = next((step for step in steps if step.gradient <= solver.tolerance * first.gradient), first)
        state = prior + last.increment
        found.append([prior[0], state[0]])
    return dict(zip(("forecast", "analysis"), np.swapaxes(found, 0, 1), strict=True))


def free_means(config: CycleConfig, states: Array, count: int) -> Array:
    """The mean (cycle, x) of a run without assimilation."""
    means = []
    for _ in range(count):
        states = forecast(config, states)
        means.append(states.mean(0))
    return np.array(means)
