"""The LETKF and the GETKF against dense filters, their twins, and what the mathematics implies."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coupledda.solvers import plain
from coupledda.solvers.base import Rows
from coupledda.solvers.scaled import scale
from support import dense
from support.volumes import BOUNDS, Case, random_case

precisions = pytest.mark.parametrize("precision", BOUNDS)
both_filters = pytest.mark.parametrize("vectors", [0, 3], ids=["letkf", "getkf"])
both_spaces = pytest.mark.parametrize("observations", [4, 150])
seeds = st.integers(0, 2**32)


def linear_case(members, observations, rows=12):
    random = np.random.default_rng(1)
    state, H = 3 + random.normal(size=(members, rows)), random.normal(size=(observations, rows))
    value, error = random.normal(size=observations), random.uniform(1, 3, observations)
    return Case(state[:, :, None], state @ H.T, value, error, np.ones((1, observations)), mult=1.3), state, H


def assert_matches_twin(case, precision):
    twin = case.rows()
    twin_signal = plain.update(case.observed(), case.volumes(), [twin])
    analysis, signal = case.analyse(precision)
    assert case.difference(analysis, twin.analysis) < BOUNDS[precision]
    assert signal == pytest.approx(twin_signal, abs=10 * BOUNDS[precision])


def same_bits(a, b):
    return a.tobytes() == b.tobytes()


@both_spaces
def test_without_localization_the_letkf_is_the_kalman_filter(observations):
    case, state, H = linear_case(9, observations)
    mean, covariance = dense.kalman(state.mean(0), case.mult * np.cov(state.T), H, case.value, case.error)
    analysis, signal = case.analyse()
    assert np.abs(analysis[:, :, 0].mean(0) - mean).max() < 1e-9
    assert np.abs(np.cov(analysis[:, :, 0].T) - covariance).max() < 1e-9
    assert signal[0] == pytest.approx(np.trace(H @ covariance @ H.T / case.error**2), abs=1e-9)


@both_spaces
def test_with_all_vectors_the_getkf_is_the_kalman_filter_with_a_schur_product(observations):
    case, state, H = linear_case(9, observations)
    correlation = 0.7 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    vectors, X = np.linalg.cholesky(correlation).T, state - state.mean(0)
    case = replace(case, vectors=vectors[:, :, None], modulated=(vectors[:, None] * X) @ H.T)
    prior = case.mult * correlation * np.cov(state.T)
    mean, covariance = dense.kalman(state.mean(0), prior, H, case.value, case.error)
    # Whitaker and Hamill's (2002) reduced gain, for observations scaled to unit error.
    scaled = H / case.error[:, None]
    variance, V = np.linalg.eigh(scaled @ prior @ scaled.T + np.eye(observations))
    reduced_gain = prior @ scaled.T @ (V / (variance + np.sqrt(variance))) @ V.T
    analysis, signal = case.analyse()
    expected = mean + np.sqrt(case.mult) * (X - X @ (reduced_gain @ scaled).T)
    assert case.difference(analysis, expected[:, :, None]) < 1e-9
    assert signal[0] == pytest.approx(np.trace(scaled @ covariance @ scaled.T), abs=1e-8)


@both_spaces
@pytest.mark.parametrize("mult", [1.0, 1.4])
def test_with_one_vector_of_ones_the_getkf_is_the_letkf(observations, mult):
    case = random_case(10, observations, mult=mult)
    ones = replace(case, vectors=np.ones((1, 5, 1)), modulated=case.observed().perturbations[None])
    (analysis, signal), (expected, expected_signal) = ones.analyse(), case.analyse()
    assert case.difference(analysis, expected) < 1e-9
    assert signal == pytest.approx(expected_signal, abs=1e-9)


@precisions
@pytest.mark.parametrize("members", [*range(2, 34), 40, 47, 64, 65, 80, 127, 128, 255, 400])
def test_every_ensemble_size_matches_the_dense_letkf_in_both_spaces(members, precision):
    case = random_case(members, members + 70, rows=23, columns=4, mult=1.1, seed=members)
    for column, count in enumerate([1, members - 1, members]):
        case.weights[column, count:] = 0
    expected = dense.letkf(case.background, case.hofx, case.value, case.error, case.weights, case.mult)
    assert case.difference(case.analyse(precision)[0], expected) < BOUNDS[precision]


@precisions
@given(
    members=st.integers(2, 30),
    observations=st.integers(1, 200),
    rows=st.integers(1, 45),
    columns=st.integers(1, 9),
    vectors=st.integers(0, 4),
    seed=seeds,
)
def test_the_kernels_match_their_twins(precision, members, observations, rows, columns, vectors, seed):
    case = random_case(members, observations, rows, columns, vectors, mult=1.2, seed=seed)
    assert_matches_twin(case, precision)


@both_spaces
@given(seed=seeds)
def test_the_order_of_members_and_observations_does_not_matter(observations, seed):
    case, random = random_case(11, observations, seed=seed), np.random.default_rng(seed)
    m, o = random.permutation(11), random.permutation(observations)
    mixed = Case(case.background[m], case.hofx[m][:, o], case.value[o], case.error[o], case.weights[:, o])
    assert mixed.difference(mixed.analyse()[0], case.analyse()[0][m]) < 1e-9


@precisions
@both_filters
def test_batches_threads_and_other_fields_change_no_bit(precision, vectors):
    case = random_case(13, 120, rows=27, columns=150, vectors=vectors)
    # Columns with no observations, with few and with many, and a few that only the safe paths can take.
    case.weights[np.arange(120) >= np.random.default_rng(0).integers(0, 120, (150, 1))] = 0
    case.weights[::7, 0], case.weights[::11, 0], case.weights[40] = 1e5, 1e9, 0
    expected, expected_signal = case.analyse(precision)
    rows, signal, update = case.rows(), np.empty(150), case.update(precision)
    halves = [
        Rows(rows.background[:, part], rows.analysis[:, part], case.vectors[:, part] if vectors else None)
        for part in (slice(0, 6), slice(6, None))
    ]

    def run(columns):
        signal[columns] = update(case.volumes(columns), halves)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, [[0], [1, 3, 4], [2, 5], range(6, 150, 2), range(7, 150, 2)]))
    assert same_bits(rows.analysis, expected)
    assert same_bits(signal, expected_signal)


@pytest.mark.parametrize(
    "arrange",
    [np.asfortranarray, lambda a: a[::-1, :, ::-1].copy()[::-1, :, ::-1], lambda a: a.repeat(2, 2)[..., ::2]],
    ids=["members fastest", "reversed", "strided"],
)
def test_the_layout_in_memory_changes_no_bit(arrange):
    case = random_case(7, 30, columns=11)
    rows = Rows(arrange(case.background), arrange(np.zeros_like(case.background)))
    rows.background.flags.writeable = False
    case.update()(case.volumes(), [rows])
    assert same_bits(rows.analysis, case.analyse()[0])


@pytest.mark.parametrize("columns", [[0], [1, 2], [2, 3, 5], [0, 1, 2, 3, 4], [0, 3], [1, 2, 3, 4, 6, 7]])
def test_only_the_given_columns_are_written(columns):
    case = random_case(5, 8, columns=9)
    rows = case.rows()
    case.update()(case.volumes(columns), [rows])
    assert np.isnan(np.delete(rows.analysis, columns, axis=2)).all()
    assert same_bits(rows.analysis[:, :, columns], case.analyse()[0][:, :, columns])


@precisions
@both_filters
@both_spaces
@pytest.mark.parametrize("error", [1.0, 1e-6])
def test_what_cannot_be_analysed_keeps_its_bits_and_spoils_nothing(precision, vectors, observations, error):
    case = random_case(6, observations, rows=7, columns=5, vectors=vectors, error=error, mult=1.5)
    case.weights[3] = 0
    healthy, signal = case.analyse(precision)
    background = case.background.copy()
    background[2, 0], background[0, 1], background[5, 2] = np.nan, np.inf, -np.inf
    background[:, 3], background[:, 4] = 0.1, -0.0
    analysis, _ = replace(case, background=background).analyse(precision)
    assert same_bits(analysis[:, :5], background[:, :5])
    assert same_bits(analysis[:, :, 3], background[:, :, 3])
    assert same_bits(analysis[:, 5:], healthy[:, 5:])
    assert signal[3] == 0


@both_spaces
def test_observations_without_spread_only_inflate(observations):
    case = random_case(6, observations, mult=1.21)
    analysis, signal = replace(case, hofx=np.full_like(case.hofx, 2.0)).analyse()
    mean = case.background.mean(0)
    assert case.difference(analysis, mean + 1.1 * (case.background - mean)) < 1e-9
    assert signal == pytest.approx(0, abs=1e-9)


@both_spaces
@pytest.mark.parametrize(
    ("storage", "precision"), [("float32", "float32"), ("float32", "float64"), ("float64", "float32")]
)
def test_a_large_mean_costs_no_more_than_the_rounding_of_storage(observations, storage, precision):
    case = random_case(20, observations, columns=6, mult=1.1)
    background = (1e5 + case.background).astype(storage)
    case = replace(case, background=background, hofx=1e5 + case.hofx, value=1e5 + case.value)
    expected = dense.letkf(background, case.hofx, case.value, case.error, case.weights, case.mult)
    analysis, _ = case.analyse(precision)
    assert analysis.dtype == storage
    assert (np.abs(analysis - expected) <= np.spacing(analysis) / 2 + BOUNDS[precision]).all()


@precisions
@pytest.mark.parametrize("observations", [70, 300])
@pytest.mark.parametrize("error", [1e4, 100, 10, 3, 1, 0.3])
def test_many_vectors_match_the_twin_from_weak_to_strong_observations(precision, observations, error):
    """These take the series, and the square root once the series is too long."""
    case = random_case(9, observations, rows=50, vectors=12, error=error, mult=1.2)
    assert_matches_twin(case, precision)


@precisions
@pytest.mark.parametrize("observations", [5, 70, 150])
@pytest.mark.parametrize("error", [10, 1, 1e-5])
def test_observations_of_one_level_match_the_twin_alone_and_among_others(precision, observations, error):
    """Their modulated perturbations are stored as factors. The last observation's cannot be."""
    case = random_case(9, observations, rows=50, columns=4, vectors=12, error=error, mult=1.2)
    factors = np.random.default_rng(1).normal(size=(12, 1, observations - 1)) / 3
    case.modulated[..., :-1] = factors * case.observed().perturbations[:, :-1]
    case.weights[:2, -1] = 0
    separable = scale(case.observed(), np.dtype(precision)).separable
    assert separable[:-1].all() and not separable[-1]
    assert_matches_twin(case, precision)


@precisions
@pytest.mark.parametrize("storage", ["float32", "float64"])
def test_columns_in_a_run_get_the_bits_that_they_get_alone(storage, precision):
    """A run is moved in whole registers, and a lone column number by number."""
    case = random_case(7, 30, columns=37)
    case = replace(case, background=(100 + case.background).astype(storage))
    rows, update = case.rows(), case.update(precision)
    for first in (0, 1):
        update(case.volumes(range(first, 37, 2)), [rows])
    assert same_bits(rows.analysis, case.analyse(precision)[0])
