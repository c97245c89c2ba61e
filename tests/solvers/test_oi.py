from dataclasses import dataclass, replace

import numpy as np
import pytest

from coupledda.base.settings import parse
from coupledda.localization.base import Places
from coupledda.localization.geometry import Plane
from coupledda.localization.horizontal import Soar
from coupledda.localization.selection import Selector, Source
from coupledda.solvers import plain
from coupledda.solvers.base import Observed, Rows, Solver, Volumes

COLUMNS = 30


def soar(a, b):
    u = 0.2 * np.hypot(a.x[:, None] - b.x, a.y[:, None] - b.y)
    return (1 + u) * np.exp(-u)


@dataclass
class Case:
    """Two rows on a line of columns, with a background error that varies from place to place."""

    support: float = 1e3
    count: int = 25
    mult: float = 1.0

    def __post_init__(self):
        rng, count = np.random.default_rng(0), self.count
        self.grid = Places(np.arange(COLUMNS, dtype=float), np.zeros(COLUMNS))
        self.stations = Places(rng.uniform(0, 20, count), rng.uniform(-2, 2, count))
        self.selector = Selector(
            Plane(), [Source("a", self.stations, (Soar(support=self.support, decay=0.2),))]
        )
        self.d, self.error, self.h = rng.normal(size=count), *rng.uniform(0.5, 2, (2, count))
        self.background, self.deviation = rng.normal(size=(1, 2, COLUMNS)), rng.uniform(1, 3, (2, COLUMNS))

    def observed(self):
        perturbations = np.zeros((1, self.count))
        return Observed(self.d, self.error, perturbations, self.h[None, None], self.selector.correlation)

    def volumes(self, columns):
        return Volumes(
            columns, self.selector.select(self.grid.take(columns)), np.full(len(columns), self.mult)
        )

    def analyse(self, name, batches=(range(COLUMNS),), **keys):
        solver = parse(Solver, {"type": name, "background_error": "field", **keys})
        update = solver.prepare(self.observed(), self.background.dtype)
        rows = Rows(self.background, np.full_like(self.background, 99), background_error=self.deviation)
        signal = [update(self.volumes(np.array(batch)), [rows]) for batch in batches]
        return rows.analysis, np.concatenate(signal)

    def classical(self):
        """The increment B Hᵀ (H B Hᵀ + R)⁻¹ d, and the trace of HK."""
        among = self.mult * soar(self.stations, self.stations) * np.outer(self.h, self.h)
        inverse = np.linalg.inv(among + np.diag(self.error**2))
        increment = self.mult * self.deviation * (soar(self.grid, self.stations) * self.h @ inverse @ self.d)
        return increment, np.trace(among @ inverse)


@pytest.mark.parametrize(("name", "weight_below"), [("letkf_oi", True), ("getkf_oi", False)])
def test_the_gain_of_one_observation_has_its_closed_form(name, weight_below):
    case = Case(count=1)
    case.h[:], case.error[:], case.deviation = 30, 40, np.full((1, 1), 30.0)
    w = soar(case.grid, case.stations)[:, 0]
    gain = 900 * w / (900 * (w if weight_below else 1) + 1600)
    np.testing.assert_allclose(case.analyse(name)[0], case.background + gain * case.d, atol=1e-13)


@pytest.mark.parametrize("mult", [1, 1.7])
def test_letkf_oi_is_the_mean_of_the_letkf_on_two_pseudo_members(mult):
    case, sign = Case(support=5, mult=mult), np.array([1, -1]) / np.sqrt(2)
    pair = case.background + sign[:, None, None] * case.deviation
    rows = Rows(pair, np.empty_like(pair))
    observed = replace(case.observed(), perturbations=np.outer(sign, case.h), modulated=None)
    expected_signal = plain.update(observed, case.volumes(np.arange(COLUMNS)), [rows])
    analysis, signal = case.analyse("letkf_oi")
    np.testing.assert_allclose(analysis[0], rows.analysis.mean(0), atol=1e-12)
    np.testing.assert_allclose(signal, expected_signal, atol=1e-12)


@pytest.mark.parametrize("mult", [1, 1.7])
def test_getkf_oi_with_everything_retained_is_classical_oi(mult):
    case = Case(mult=mult)
    (analysis, signal), (increment, trace) = case.analyse("getkf_oi"), case.classical()
    np.testing.assert_allclose(analysis, case.background + increment, atol=1e-10)
    np.testing.assert_allclose(signal, trace, atol=1e-10)


def test_getkf_oi_approaches_classical_oi_as_more_is_retained():
    case = Case()
    exact = case.background + case.classical()[0]
    shares = (0.6, 0.9, 0.99, 0.9999)
    errors = [np.std(case.analyse("getkf_oi", retained_variance=share)[0] - exact) for share in shares]
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < errors[0] / 100


@pytest.mark.parametrize("name", ["letkf_oi", "getkf_oi"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_batches_change_no_bit_and_what_nothing_informs_keeps_its_own(name, dtype):
    case = Case(support=4, mult=1.3)
    case.background = case.background.astype(dtype)
    case.background[0, 0, [3, 5, 29]], case.deviation[0, 5] = [np.nan, -0.0, -0.0], 0
    analysis, signal = case.analyse(name)
    scattered, _ = case.analyse(name, [range(0, 20, 2), range(1, 20, 2), [20], range(21, COLUMNS)])
    assert analysis.tobytes() == scattered.tobytes()
    kept = [3, 5, 26, 29]
    assert analysis[0, 0, kept].tobytes() == case.background[0, 0, kept].tobytes()
    assert (analysis[0, 1, :20] != case.background[0, 1, :20]).all()
    assert not signal[25:].any()
