import numpy as np
import pytest

from coupledda.base.errors import InputError
from coupledda.base.settings import parse
from coupledda.solvers.base import Rows
from coupledda.solvers.inflation import Inflation, relax
from support import dense

COLUMNS = np.arange(150)


def ensembles():
    """A background, and an analysis with less spread in most places and more in some."""
    random = np.random.default_rng(0)
    return 5 + random.normal(size=(8, 3, 150)), 6 + 0.7 * random.normal(size=(8, 3, 150))


def relaxed(background, analysis, columns=COLUMNS, **settings):
    rows = Rows(background, analysis.copy())
    relax(Inflation(**settings), rows, columns)
    return rows.analysis


@pytest.mark.parametrize(("rtpp", "rtps"), [(0.6, 0), (0, 0.8), (0.6, 0.5)])
def test_relaxation_follows_the_formulas_in_the_given_columns_only(rtpp, rtps):
    background, analysis = ensembles()
    columns = COLUMNS[COLUMNS % 3 > 0]
    result = relaxed(background, analysis, columns, rtpp=rtpp, rtps=rtps)
    expected = dense.relaxed(analysis, background, rtpp, rtps)
    assert np.abs(result - expected)[..., columns].max() < 1e-12
    assert (result[..., ::3] == analysis[..., ::3]).all()


def test_full_relaxation_restores_the_spread_but_never_shrinks_it_or_moves_the_mean():
    background, analysis = ensembles()
    result = relaxed(background, analysis, rtps=1)
    assert result.std(0) == pytest.approx(np.maximum(background.std(0), analysis.std(0)), rel=1e-12)
    assert result.mean(0) == pytest.approx(analysis.mean(0), rel=1e-12)


def test_neutral_settings_change_no_bit():
    background, analysis = ensembles()
    assert relaxed(background, analysis, mult=1.5).tobytes() == analysis.tobytes()


def test_values_that_the_solver_kept_keep_their_bits():
    background, _ = ensembles()
    background[:, 0], background[3, 1, ::2], background[0, 1, 1::2] = 0.1, np.nan, np.inf
    assert relaxed(background, background, rtpp=0.3, rtps=0.9).tobytes() == background.tobytes()


def test_an_analysis_without_spread_has_none_to_scale():
    background, analysis = ensembles()
    analysis[:] = 0.1
    assert (relaxed(background, analysis, rtps=0.9) == 0.1).all()


@pytest.mark.parametrize("given", [{"mult": 0}, {"rtpp": 1.1}, {"rtpp": -0.1}, {"rtps": -1}])
def test_impossible_settings_are_refused_by_name(given):
    with pytest.raises(InputError, match=f"inflation.{next(iter(given))}"):
        parse(Inflation, given, "inflation")
