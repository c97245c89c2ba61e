import numpy as np
import pytest
from scipy.linalg import toeplitz

from coupledda.base.errors import InputError
from coupledda.base.settings import parse, plain
from coupledda.localization.modulation import Modulation


def test_127_levels_with_a_support_of_30_keep_10_vectors_and_their_trace():
    vectors = Modulation(support=30, retained_variance=0.95).vectors(np.arange(127))
    assert vectors.shape == (10, 127)
    assert np.sum(vectors**2) == pytest.approx(127)
    assert (vectors[0] > 0).all()


@pytest.mark.parametrize(
    ("keys", "coordinate"),
    [
        ({"support": 4}, np.arange(5)),
        ({"coordinate": "height", "support": "4 km"}, 1e3 * np.arange(5)),
        ({"coordinate": "pressure", "support": "400 hPa"}, 1e5 - 1e4 * np.arange(5)),
        ({"coordinate": "log_pressure", "support": 2}, 1e5 * np.exp(-np.arange(5) / 2)),
    ],
)
def test_all_vectors_together_give_back_the_gaspari_cohn_matrix(keys, coordinate):
    vectors = parse(Modulation, keys).vectors(coordinate)
    expected = toeplitz([1, 263 / 384, 5 / 24, 19 / 1152, 0])
    np.testing.assert_allclose(vectors.T @ vectors, expected, atol=1e-13)


@pytest.mark.parametrize("levels", [1, 6])
def test_levels_in_one_place_have_one_vector_of_ones(levels):
    np.testing.assert_allclose(Modulation(support=1).vectors(np.zeros(levels)), np.ones((1, levels)))


@pytest.mark.parametrize("keys", [{"file": "vectors.nc"}, {"coordinate": "depth", "support": "1 km"}])
def test_the_effective_settings_parse_again(keys):
    settings = parse(Modulation, keys)
    assert parse(Modulation, plain(settings)) == settings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs `support`"),
        ({"file": "vectors.nc", "retained_variance": 0.9}, "used as they are"),
        ({"support": "6 km"}, "number of levels"),
        ({"support": 3, "retained_variance": 95}, "retained_variance"),
    ],
)
def test_incomplete_or_conflicting_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        parse(Modulation, keys)
