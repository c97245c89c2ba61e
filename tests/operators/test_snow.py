import math

import numpy as np
import pytest

from coupledda.base.errors import InputError
from support.observing import bound, first_member, observed, reasons, uniform


def test_snow_depth_is_in_millimetres_unless_stated_and_keeps_a_negative_pseudo_member():
    hofx, simulator = bound("snow_depth", uniform(snow_depth=([[21], [-21]],)))
    assert (hofx[:, 0].tolist(), simulator.units) == ([21, -21], "mm")
    assert bound("snow_depth", uniform(snow_depth=(1, "m")))[1].units == "m"


@pytest.mark.parametrize(
    ("fields", "cover"),
    [
        ({"snow_depth": (5,)}, math.tanh(5 / 10)),
        ({"snow_depth": (0.04, "m"), "swe": (8, "kg m-2")}, math.tanh(40 / (10 * 2**2))),
        ({"snow_depth": (40,), "swe": (8,), "vtype": (12,)}, math.tanh(40 / (7 * 2**3))),
        ({"snow_depth": (40,), "swe": (39,), "vtype": (1,)}, math.tanh(40 / (5 * 6.5))),
        ({"snow_depth": (-5,), "swe": (0,)}, 0),
    ],
)
def test_cover_follows_the_depletion_curve(fields, cover):
    assert first_member("snow_cover", uniform(**fields)) == pytest.approx(cover)


def test_vegetation_classes_are_not_averaged():
    with pytest.raises(InputError, match="nearest"):
        bound({"type": "snow_cover", "horizontal": "linear"}, uniform(snow_depth=(1,), vtype=(3,)))


@pytest.mark.parametrize(
    ("depth", "water", "verdict", "inferred"),
    [(20, 4, "accepted", 73.27), (100, 20, "already_covered", 73.27), (20, 10, "too_deep_to_infer", 457.95)],
)
def test_cover_becomes_the_depth_at_which_the_model_would_be_covered(depth, water, verdict, inferred):
    model = uniform(snow_depth=(depth,), swe=(water,))
    hofx, simulator = bound("snow_depth_from_cover", model, observed([30, 80, 250], units="%"))
    np.testing.assert_allclose(simulator.stream.value[:2], [0, inferred], atol=0.01)
    assert reasons(simulator.stream) == ["accepted", verdict, "not_a_fraction"]
    assert (simulator.stream.units, hofx[0, 0]) == ("mm", depth)
