from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from coupledda import InputError
from coupledda.base.settings import parse
from coupledda.models.base import DEFAULT_TIME, Model
from coupledda.models.coupled import Coupled

SUBSETS = [
    ["ocean"],
    ["atmosphere"],
    ["atmosphere", "land"],
    ["atmosphere", "aerosol"],
    ["atmosphere", "ocean"],
]


def forecast(states, days, after=0.0, **settings):
    start = DEFAULT_TIME + timedelta(days=after)
    return Coupled(components=list(states), **settings).advance(states, start, start + timedelta(days=days))


def rms(values):
    return float(np.sqrt((values**2).mean()))


def noisy(dataset, sizes, seed=0):
    random = np.random.default_rng(seed)
    return dataset.assign(
        {k: dataset[k] + random.normal(0, size, dataset[k].shape) for k, size in sizes.items()}
    )


def test_a_restart_from_netcdf_gives_the_bits_of_an_unbroken_run(state, tmp_path):
    for name, dataset in forecast(state, 0.75).items():
        dataset.to_netcdf(tmp_path / f"{name}.nc")
    restarted = forecast({name: xr.load_dataset(tmp_path / f"{name}.nc") for name in state}, 1.25, after=0.75)
    for name, unbroken in forecast(state, 2).items():
        xr.testing.assert_identical(restarted[name], unbroken)


def test_a_member_does_not_depend_on_threads_company_or_dimension_order(ensemble):
    few = {name: each.isel(member=[4, 0, 7]) for name, each in ensemble.items()}
    kept = {name: each.copy(deep=True) for name, each in few.items()}
    together = forecast({name: each.transpose() for name, each in few.items()}, 0.5, threads=3)
    alone = forecast({name: each.isel(member=2) for name, each in few.items()}, 0.5, threads=1)
    for name in few:
        xr.testing.assert_identical(together[name].isel(member=2), alone[name].transpose())
        xr.testing.assert_identical(few[name], kept[name])


def test_short_steps_give_nearly_the_same_forecast(state):
    pieces = state
    for hour in range(6):
        pieces = forecast(pieces, 1 / 24, after=hour / 24)
    whole = forecast(state, 0.25)
    for name, variable in [("atmosphere", "t"), ("ocean", "ssh"), ("aerosol", "sulf")]:
        change = whole[name][variable] - state[name][variable]
        assert rms(pieces[name][variable] - whole[name][variable]) < 0.35 * rms(change)


def test_the_seed_decides_the_state():
    model = Coupled(components="atmosphere", spin_up="0h")
    first, again, other = (model.initial(seed)["atmosphere"] for seed in (5, 5, 6))
    xr.testing.assert_identical(first, again)
    assert rms(first.t - other.t) > 1


@pytest.mark.parametrize("components", SUBSETS)
def test_a_subset_runs_and_each_part_moves(state, components):
    for name, later in forecast({name: state[name] for name in components}, 1).items():
        assert not later.drop_vars("time").equals(state[name].drop_vars("time"))


def test_every_variable_has_units_and_a_grid(ensemble):
    for dataset in ensemble.values():
        assert all("units" in each.attrs for name, each in dataset.variables.items() if name != "time")
        assert (dataset.lon.units, dataset.lat.units) == ("degrees_east", "degrees_north")
    assert len({dataset.lon.values.tobytes() for dataset in ensemble.values()}) == 4
    (vertical,) = (each for each in ensemble["atmosphere"].coords.values() if "positive" in each.attrs)
    assert 95000 in vertical


@pytest.mark.parametrize(
    ("name", "variable", "size", "days"), [("atmosphere", "t", 0.01, 12), ("ocean", "ssh", 1e-3, 40)]
)
def test_small_errors_grow(state, name, variable, size, days):
    pair = [{name: state[name]}, {name: noisy(state[name], {variable: size})}]
    errors = []
    for length in (days / 4, days, days):
        pair = [forecast(each, length) for each in pair]
        errors.append(rms(pair[0][name][variable] - pair[1][name][variable]))
    assert errors[0] < errors[1] < errors[2]
    assert errors[2] > 10 * errors[0]


def test_air_temperature_goes_with_the_mixed_layer_and_not_the_deep(ensemble):
    sea = ensemble["ocean"].temp
    air = ensemble["atmosphere"].t.sel(level=95000).interp(lat=sea.lat, lon=sea.lon)
    correlation = xr.corr(air, sea, "member").mean(["lat", "lon"])
    assert correlation.sel(depth=slice(0, 50)).min() > 0.25
    # The deep sea feels the wind as one wide mode, so its correlation is noisy; its covariance is not.
    covariance = abs(xr.cov(air, sea, "member")).mean(["lat", "lon"])
    assert covariance.sel(depth=slice(200, None)).max() < 0.1 * covariance[0]
    spread = sea.std("member").mean(["lat", "lon"])
    assert spread.sel(depth=slice(200, None)).max() < 0.2 * spread[0]


@pytest.mark.parametrize(
    ("name", "analysed", "measured", "kept"),
    [
        ("atmosphere", ["t", "ps", "u", "v"], "t", 1.0),
        ("atmosphere", ["t", "ps"], "t", 0.5),
        ("atmosphere", ["ps"], "ps", 0.5),
        ("atmosphere", ["u", "v"], "v", 0.5),
        ("ocean", ["ssh", "u", "v"], "ssh", 1.0),
        ("ocean", ["ssh"], "ssh", 0.5),
        ("ocean", ["u", "v"], "v", 0.5),
        ("ocean", ["sst", "temp"], "sst", 1.0),
        ("ocean", ["sst"], "sst", 0.5),
        ("ocean", ["temp"], "sst", 0.5),
    ],
)
def test_an_increment_takes_its_documented_effect(state, name, analysed, measured, kept):
    background = state[name]
    other = background.roll(lon=9)
    analysis = background.assign({each: other[each] for each in analysed})
    effect = forecast({name: analysis}, 1e-4)[name][measured] - background[measured]
    wanted = other[measured] - background[measured]
    assert float((effect * wanted).sum() / (wanted**2).sum()) == pytest.approx(kept, abs=0.1)


def test_rough_increments_die_away_and_a_long_run_keeps_its_climate(state):
    sizes = {
        "atmosphere": {"t": 3, "ps": 500, "u": 10, "v": 10},
        "ocean": {"ssh": 0.1, "u": 0.3, "v": 0.3, "temp": 1, "sst": 1, "mld": 100},
        "land": {"snow_depth": 0.3},
        "aerosol": {"dust1": 20, "sulf": 5},
    }
    later = forecast({name: noisy(state[name], sizes[name]) for name in state}, 90)
    air, sea, snow = later["atmosphere"], later["ocean"], later["land"]
    assert 200 < air.ps.std() < 2500
    assert abs(air.t.mean(["lat", "lon"]) - state["atmosphere"].t.mean(["lat", "lon"])).max() < 4
    assert 0.05 < sea.v[0].std() < 0.5
    assert abs(sea.sst.mean() - state["ocean"].sst.mean()) < 1
    assert (snow.snow_depth.notnull() == snow["mask"]).all()
    assert 0 <= snow.snow_depth.min() < snow.snow_depth.max() < 5
    assert 0 <= later["aerosol"].dust1.values.min() < later["aerosol"].dust1.values.max() < 2000


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda sea: sea.drop_vars("ssh"), 'no "ssh"'),
        (lambda sea: sea.isel(lat=slice(1, None)), "the model needs"),
        (lambda sea: sea.isel(lat=slice(None, None, -1)), '"lat" is not the model'),
        (lambda sea: sea.assign(sst=sea.sst.where(sea.lat < 40)), '"sst" are not finite'),
        (lambda sea: sea.assign(ssh=sea.ssh * 1000), "too fast"),
    ],
)
def test_a_state_that_cannot_run_is_refused(state, spoil, message):
    with pytest.raises(InputError, match=message):
        forecast({"ocean": spoil(state["ocean"])}, 1)


def test_mismatched_states_and_times_are_refused(state, ensemble):
    with pytest.raises(InputError, match="members differ"):
        forecast(ensemble | {"land": state["land"]}, 1)
    with pytest.raises(InputError, match="one state for each"):
        Coupled().advance({"ocean": state["ocean"]}, DEFAULT_TIME, DEFAULT_TIME)
    with pytest.raises(InputError, match="before it starts"):
        forecast(state, -1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"components": ["land"]}, "Add atmosphere"),
        ({"components": []}, "one or more"),
        ({"components": "ocean", "spread": {"atmosphere": 0.5}}, "does not run"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        parse(Model, {"type": "coupled", **settings})
