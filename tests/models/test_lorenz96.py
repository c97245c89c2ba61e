from datetime import timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from coupledda import InputError
from coupledda.base.settings import parse
from coupledda.models.base import DEFAULT_TIME, Model


def forecast(model, states, hours):
    return model.advance(states, DEFAULT_TIME, DEFAULT_TIME + timedelta(hours=hours))


@pytest.mark.parametrize("hours", [6, 24, 7.3])
def test_six_hours_are_a_twentieth_of_the_equations_time(hours):
    model = parse(Model, {"type": "lorenz96", "size": 13, "forcing": 9, "step": "15min"})
    start = model.initial(3)
    exact = solve_ivp(
        lambda _, x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 9,
        (0, 0.05 * hours / 6),
        start["lorenz96"].state.values,
        rtol=1e-11,
        atol=1e-11,
    )
    np.testing.assert_allclose(forecast(model, start, hours)["lorenz96"].state, exact.y[:, -1], atol=1e-5)


def test_the_climate_is_that_of_lorenz_and_emanuel():
    values = parse(Model, "lorenz96").ensemble(300)["lorenz96"].state
    assert float(values.mean()) == pytest.approx(2.3, abs=0.1)
    assert float(values.std("member").mean()) == pytest.approx(3.6, abs=0.1)


def test_a_restart_keeps_the_bits_and_the_input():
    model = parse(Model, "lorenz96")
    start = model.ensemble(3)
    twice = forecast(model, forecast(model, start, 18), 30)
    np.testing.assert_array_equal(twice["lorenz96"].state, forecast(model, start, 48)["lorenz96"].state)
    assert start["lorenz96"].identical(model.ensemble(3)["lorenz96"])


def test_a_step_that_overflows_is_named():
    with pytest.raises(InputError, match="`step`"):
        parse(Model, {"type": "lorenz96", "step": "5d"}).initial()
