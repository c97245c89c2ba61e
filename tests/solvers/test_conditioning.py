"""The error bounds hold however accurate the observations are, on whichever path a volume takes."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from coupledda.solvers import plain
from support.volumes import BOUNDS, Case, random_case

pytestmark = pytest.mark.parametrize("precision", BOUNDS)


def exact_mean(case):
    """The analysis mean of column 0, in rational arithmetic."""
    exact = np.vectorize(Fraction, otypes=[object])
    state, hofx, members = exact(case.background[:, :, 0]), exact(case.hofx), len(case.hofx)
    Y = hofx - hofx.sum(0) / members
    weighted = Y * exact(case.weights[0]) / exact(case.error) ** 2
    A = weighted @ Y.T + (members - 1) * np.eye(members, dtype=object)
    system = np.column_stack([A, weighted @ (exact(case.value) - hofx.sum(0) / members)])
    for i in range(members):
        pivot = system[i] / system[i, i]
        system = system - np.outer(system[:, i], pivot)
        system[i] = pivot
    mean = state.sum(0) / members
    return (mean + system[:, -1] @ (state - mean)).astype(float)


@pytest.mark.parametrize("observations", [3, 12])
@pytest.mark.parametrize("accurate", [slice(None), slice(1, 2)], ids=["all", "one"])
@pytest.mark.parametrize("error", [1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-12, 1e-25])
def test_accurate_observations_give_the_exact_mean(precision, observations, accurate, error):
    case = random_case(6, observations, rows=15, columns=1)
    case.error[accurate] *= error
    mean = case.analyse(precision)[0].mean(0)
    assert case.difference(mean, exact_mean(case)[:, None]) < BOUNDS[precision]


@pytest.mark.parametrize("repeats", [1, 50])
@pytest.mark.parametrize("error", np.logspace(2, -8, 21))
def test_an_observed_value_shrinks_as_the_scalar_filter_says(precision, repeats, error):
    x = np.random.default_rng(0).normal(size=(12, 1))
    ones = np.ones(repeats)
    case = Case(x[:, :, None], x * ones, 2 * ones, error * np.sqrt(repeats) * ones, ones[None])
    kept = error**2 / (error**2 + x.var(ddof=1))
    expected = 2 + kept * (x.mean() - 2) + np.sqrt(kept) * (x - x.mean())
    analysis, signal = case.analyse(precision)
    assert case.difference(analysis, expected[:, :, None]) < BOUNDS[precision]
    assert signal[0] == pytest.approx(1 - kept, abs=10 * BOUNDS[precision])


def test_hard_volumes_stay_within_the_bound(precision):
    """Few directions seen by many observations, gross innovations, and every condition number on the way."""
    random = np.random.default_rng(0)
    for seed in range(400):
        members, observations = random.integers(3, 25), int(10 ** random.uniform(0, 2.6))
        vectors, error = random.choice([0, 3]), 10 ** random.uniform(-3, 0)
        case = random_case(members, observations, random.choice([1, 3, 30]), 4, vectors, error, seed=seed)
        case = replace(case, value=case.value * random.choice([1, 10, 100]))
        twin = case.rows()
        plain.update(case.observed(), case.volumes(), [twin])
        assert case.difference(case.analyse(precision)[0], twin.analysis) < BOUNDS[precision], seed


def test_ordinary_volumes_need_no_decomposition(precision, monkeypatch):
    monkeypatch.delattr(plain, "update")
    for observations in (20, 2000):
        for vectors in (0, 3):
            case = random_case(40, observations, rows=30, vectors=vectors, error=0.3)
            assert (case.analyse(precision)[1] > 1).all()
