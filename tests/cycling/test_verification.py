"""The statistics against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from coupledda import cycle
from coupledda.diagnostics.verification import crps, pooled, rank_histogram, stream_scores
from coupledda.observations.stream import Stream
from support.cycling import Persistence, ring, ring_case


def test_crps_of_a_gaussian_ensemble_has_its_closed_form():
    z = np.array([-2.0, 0.0, 0.7])
    quantiles = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    np.testing.assert_allclose(crps(5 + 3 * quantiles[::-1, None] + 0 * z, 5 + 3 * z), 3 * exact, atol=1e-5)


def test_crps_of_one_and_two_members():
    assert crps(np.array([[1.0]]), np.array([-2.0])) == 3
    assert crps(np.array([[0.0], [4.0]]), np.array([1.0])) == 1  # ∫ (1/2)² from 0 to 4


@pytest.mark.parametrize(("spread", "error"), [(1, 0), (1, 2), (0, 0)])
def test_a_reliable_ensemble_has_flat_ranks_whatever_the_error_or_the_ties(spread, error):
    random = np.random.default_rng(0)
    truth, *members = spread * random.normal(size=(8, 20_000))
    ranks = rank_histogram(np.array(members), random.normal(truth, error), np.full(20_000, error), random)
    assert len(ranks) == 8
    assert stats.chisquare(ranks).pvalue > 0.001


def test_observations_above_every_member_have_the_last_rank():
    assert rank_histogram(np.zeros((3, 5)), np.ones(5), np.zeros(5), np.random.default_rng(0)).tolist() == [
        0,
        0,
        0,
        5,
    ]


def scalar_analyses(count, random):
    """σ_b = 2 and σ_o = 1, so the gain is 0.8."""
    truth = random.normal(size=count)
    mean, value = random.normal(truth, 2), random.normal(truth, 1)
    hofx = mean + np.array([[-1], [1]]) * np.sqrt(2)
    return Stream.of("s", truth, truth, value, 1.0, hofx=hofx), hofx + 0.8 * (value - mean)


def test_an_optimal_analysis_has_desroziers_estimates_of_its_own_errors():
    random = np.random.default_rng(0)
    stream, analysis = scalar_analyses(200_000, random)
    found = stream_scores(stream, analysis, None, random)["assimilated"]
    expected = {"desroziers_error_variance": 1, "desroziers_background_variance": 4, "spread": 2, "error": 1}
    expected |= {"ombg_rmse": np.sqrt(5), "oman_rmse": 0.2 * np.sqrt(5)}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.01)


def test_pooled_cycles_score_as_their_observations_together_and_rejected_ones_never_count():
    random = np.random.default_rng(0)
    stream, analysis = scalar_analyses(100, random)
    index = np.arange(100)
    stream = replace(stream, passive=index % 5 == 0)
    whole = stream_scores(stream, analysis, analysis + 1, random)
    parts = [
        stream_scores(stream.reject(out, "x"), analysis, analysis + 1, random)
        for out in (index < 30, index >= 30)
    ]
    for subset, count in (("assimilated", 80), ("withheld", 20)):
        together = pooled([None, *(part[subset] for part in parts)])
        assert sum(together.pop("ranks")) == sum(whole[subset].pop("ranks")) == count
        assert together == pytest.approx(whole[subset])
    assert whole["withheld"]["oman_mean"] == pytest.approx((stream.value - analysis.mean(0))[::5].mean())


@pytest.mark.parametrize(("offset", "warned"), [(0, False), (5, True)])
def test_a_filter_that_is_sure_and_wrong_is_warned_of_once(tmp_path, offset, warned):
    config, members, _ = ring_case(tmp_path, 12, twin={"observations": {"q": "grid"}}, checkpoint_every=12)
    del config["observations"]["q"]["file"]
    states = {"initial": {"ring": ring(members / 100)}, "truth": {"ring": ring(0 * members[0] + offset)}}
    summary = cycle(config, model=Persistence(), **states)
    assert sum("seems to diverge" in each for each in summary["warnings"]) == warned
    assert summary["scores"]["forecast"]["q"] == pytest.approx(offset, abs=0.05)
