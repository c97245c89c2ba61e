import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from coupledda.base.errors import InputError
from support.columns import Columns, constrained

nan = np.nan
SEEDS, PRECISIONS = st.integers(0, 10**6), st.sampled_from([np.float32, np.float64])
ICE = {"type": "sea_ice", "fraction": "aicen", "ice_volume": "vicen", "snow_volume": "vsnon"}
SNOW = {"type": "snow", "depth": "snodl", "water_equivalent": "weasdl"}
NOAH = {**SNOW, "type": "noah_mp"}
SOIL = np.array([0.1, 0.4, 1.0, 2.0])


def test_bounds_clip_what_changed_and_report_the_amount():
    ensemble = Columns({"q": [1, 1, -3, -3, nan, 1]})
    state, clipped = constrained(
        ensemble, {"q": [-2, 7, -3, -1, nan, 4]}, {"type": "bounds", "variable": "q", "min": 0, "max": 5}
    )
    assert_array_equal(state["q"], [0, 5, -3, 0, nan, 4])
    assert_array_equal(clipped["q"], [2, -2, 0, 1, 0, 0])


def test_an_increment_cap_limits_both_ways():
    ensemble = Columns({"t": [10, 10, 10, nan]})
    state, clipped = constrained(
        ensemble, {"t": [15, 7, 11, nan]}, {"type": "increment_cap", "variable": "t", "max": 2}
    )
    assert_array_equal(state["t"], [12, 8, 11, nan])
    assert_array_equal(clipped["t"], [-3, 1, 0, 0])


def test_ice_fractions_are_clipped_then_scaled_and_keep_their_thickness():
    ensemble = Columns(
        {
            "aicen": [[0.5, 0.2], [0.4, 0.2]],
            "vicen": [[0.5, 0.1], [0.8, 0.6]],
            "vsnon": [[0.05, 0.02], [0, 0.04]],
        }
    )
    state, clipped = constrained(ensemble, {"aicen": [[0.9, -0.1], [0.6, 0.3]]}, ICE)
    assert_allclose(state["aicen"], [[0.6, 0], [0.4, 0.3]])
    assert_allclose(state["vicen"], [[0.6, 0], [0.8, 0.9]])
    assert_allclose(state["vsnon"], [[0.06, 0], [0, 0.06]])
    assert_allclose(clipped["aicen"], [[-0.3, 0.1], [-0.2, 0]])


def test_new_ice_is_like_the_other_members_and_is_never_made_from_nothing():
    def members(*values):
        return [[[each, 0]] for each in values]

    ensemble = Columns(
        {
            "aicen": members(0, 0.1, 0.3),
            "vicen": members(0, 0.1, 0.9),
            "vsnon": members(0, 0, 0.04),
            "q": members(0, -4, -8),
        }
    )
    state, _ = constrained(ensemble, {"aicen": np.full((3, 1, 2), 0.2)}, {**ICE, "tracers": "q"})
    assert_allclose(state["aicen"], [[0.2, 0]] * 3)
    assert_allclose(state["vicen"][:, 0], [0.5, 0.2, 0.6])
    assert_allclose(state["vsnon"][0, 0], 0.02)
    assert_allclose(state["q"][:, 0], [-7, -4, -8])


def test_an_analysed_ice_volume_is_kept_where_it_is_possible():
    ensemble = Columns({"aicen": [0.5] * 4, "vicen": [1] * 4, "vsnon": [0.1] * 4})
    analysis = {"aicen": [0.6, 0.6, 1.25, -1], "vicen": [3, -1, 5, 2], "vsnon": [-1, 0.2, 0.5, 1]}
    state, _ = constrained(ensemble, analysis, ICE)
    assert_allclose(state["vicen"], [3, 1.2, 4, 0])
    assert_allclose(state["vsnon"], [0, 0.2, 0.4, 0])


def test_ice_in_per_cent_is_bounded_by_100():
    ensemble = Columns({"a": [50, 50, 0]}, units={"a": "%"})
    state, _ = constrained(ensemble, {"a": [120, 70, 5]}, {"type": "sea_ice", "fraction": "a"})
    assert_array_equal(state["a"], [100, 70, 5])


@given(SEEDS, PRECISIONS)
def test_ice_is_always_possible_and_the_same_in_any_block(seed, dtype):
    random = np.random.default_rng(seed)
    area = random.uniform(0, 0.1, (12, 9, 30)) * (random.random((12, 9, 30)) < 0.7)
    values = {"aicen": area, "vicen": area * random.uniform(1, 2, area.shape), "vsnon": area / 10}
    free = area + random.normal(0.05, 0.2, area.shape)
    state, _ = constrained(Columns(values, dtype=dtype), {"aicen": free}, ICE)
    assert state["aicen"].min() >= 0
    assert max(state["aicen"].sum(1).max(), state["aicen"][:, ::-1].sum(1, dtype=float).max()) <= 1
    assert_array_equal(state["vicen"] > 0, state["aicen"] > 0)
    one = Columns({name: each[..., :1] for name, each in values.items()}, dtype=dtype)
    assert_array_equal(constrained(one, {"aicen": free[..., :1]}, ICE)[0]["vicen"], state["vicen"][..., 0])


@pytest.mark.parametrize(("units", "unit"), [(None, 1), ("mm", 1), ("m", 1000), ("cm", 10)])
def test_water_equivalent_follows_depth_in_any_units(units, unit):
    ensemble = Columns(
        {"snodl": np.array([100, 100, 0, 0.5, 0.5]) / unit, "weasdl": [30, 30, 0, 0.4, 0.01]},
        units={"snodl": units, "weasdl": "kg m**-2"},
    )
    state, clipped = constrained(ensemble, {"snodl": np.array([150, -20, 40, 40, 0.25]) / unit}, SNOW)
    assert_allclose(state["snodl"] * unit, [150, 0, 40, 40, 0.25])
    assert_allclose(state["weasdl"], [45, 0, 4, 4, 0.005])
    assert_allclose(clipped["snodl"] * unit, [0, 20, 0, 0, 0])


def pack(thickness=(), ice=(), liquid=(), bulk=(0, 0), soil=260.0):
    """One Noah-MP column, from its layers' thicknesses and masses (mm), or else its bulk depth and mass."""

    def padded(layers):
        return np.concatenate([np.zeros(3 - len(layers)), layers])

    bottoms = -np.cumsum(padded(thickness)) / 1000
    depth, water = (sum(thickness), sum(ice) + sum(liquid)) if len(thickness) else bulk
    fields = {
        "snodl": depth,
        "weasdl": water,
        "sneqvoxy": water,
        "snowxy": -len(thickness),
        "zsnsoxy": [*bottoms, *(bottoms[-1] - SOIL)],
        "snicexy": padded(ice),
        "snliqxy": padded(liquid),
        "tsnoxy": padded([260.0] * len(thickness)),
        "stc": [soil, 280, 281, 282],
    }
    return {name: np.reshape(each, (-1, 1)) for name, each in fields.items()}


TWO_LAYERS = pack([50, 150], [8, 40], [2, 5])


@pytest.mark.parametrize(
    ("before", "depth", "after"),
    [
        pytest.param(TWO_LAYERS, 300, pack([75, 225], [13, 62.5], [2, 5]), id="added as ice"),
        pytest.param(TWO_LAYERS, 100, pack([25, 75], [4, 20], [1, 2.5]), id="removed in proportion"),
        pytest.param(TWO_LAYERS, 20, pack(bulk=(20, 5.5)), id="too thin for layers"),
        pytest.param(TWO_LAYERS, -5, pack(), id="cleared"),
        pytest.param(TWO_LAYERS, 200.005, TWO_LAYERS, id="negligible"),
        pytest.param(pack(), 10, pack(bulk=(10, 0.8)), id="fresh and cold"),
        pytest.param(pack(soil=273.15), 10, pack(bulk=(10, 1.1917), soil=273.15), id="fresh at freezing"),
        pytest.param(pack(soil=274), 10, pack(soil=274), id="warm soil"),
        pytest.param(pack(bulk=(20, 4), soil=274), 10, pack(bulk=(10, 2), soil=274), id="removed when warm"),
        pytest.param(pack(bulk=(10, 2)), 40, pack([40], [8], [0]), id="a layer forms"),
        pytest.param(pack(bulk=(10, 2)), 400, pack([50], [10], [0]), id="one layer at most"),
    ],
)
def test_noah_mp_shares_the_increment_among_layers(before, depth, after):
    state, _ = constrained(Columns(before), {"snodl": [depth]}, NOAH)
    for name, expected in after.items():
        assert_allclose(state[name], expected.squeeze(), atol=1e-12, err_msg=name)


def test_noah_mp_moves_cell_means_by_the_land_fraction_and_reports_refused_snow():
    ensemble = Columns({**pack(bulk=(10, 2)), "frac": [0.25], "mean": [7], "mass": [1]})
    cells = {"land_fraction": "frac", "cell_depth": "mean", "cell_water_equivalent": "mass"}
    state, clipped = constrained(ensemble, {"snodl": [80]}, NOAH | cells)
    assert (state["mean"], state["mass"], clipped["snodl"]) == pytest.approx((17, 3, -30))


@given(SEEDS, PRECISIONS)
def test_members_with_different_snow_layers_each_stay_consistent(seed, dtype):
    random = np.random.default_rng(seed)
    packs = [
        pack(*random.uniform([[26], [5], [0]], [[90], [9], [2]], (3, n)), (12, 3), random.uniform(265, 276))
        for n in range(4)
    ]
    before = {name: np.array([each[name] for each in packs]).repeat(20, -1) for name in packs[0]}
    free = before["snodl"] + random.normal(0, 60, (4, 1, 20))
    state, _ = constrained(Columns(before, dtype=dtype), {"snodl": free}, NOAH)
    layered = state["snowxy"] < 0
    assert min(state[name].min() for name in ("snodl", "weasdl", "snicexy", "snliqxy")) >= 0
    assert_array_equal(layered, state["snodl"] >= 25)
    assert_array_equal((state["snicexy"] > 0).sum(1), -state["snowxy"])
    assert_allclose((state["snicexy"] + state["snliqxy"]).sum(1), state["weasdl"] * layered, rtol=1e-6)
    assert_allclose(-1000 * state["zsnsoxy"][:, 2], state["snodl"] * layered, rtol=1e-6)
    assert_allclose(state["zsnsoxy"][:, 2] - state["zsnsoxy"][:, 6], 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("constraint", "analysed"),
    [
        ({"type": "bounds", "variable": "snodl", "min": 0, "max": 1}, ["snodl"]),
        ({"type": "increment_cap", "variable": "snodl", "max": 1e-9}, ["snodl"]),
        ({"type": "mask", "field": "snowxy", "in": 1}, ["snodl"]),
        ({**ICE, "tracers": "snicexy"}, ["aicen"]),
        (ICE, ["aicen", "vicen"]),
        (SNOW, ["snodl"]),
        (NOAH, ["snodl"]),
    ],
)
@given(seed=SEEDS, dtype=PRECISIONS)
def test_a_zero_increment_leaves_even_a_senseless_background_as_it_was(constraint, analysed, seed, dtype):
    random = np.random.default_rng(seed)
    levels = {name: len(each) for name, each in pack().items()} | dict.fromkeys(
        ["aicen", "vicen", "vsnon"], 3
    )
    values = {name: random.normal(0, 30, (2, n, 8)) for name, n in levels.items()}
    for each in values.values():
        each[..., random.integers(8)] = nan
    ensemble = Columns(values, dtype=dtype)
    # The first column does change, and must not carry the others along.
    state, clipped = constrained(
        ensemble, {name: values[name] + (np.arange(8) == 0) for name in analysed}, constraint
    )
    for name, each in ensemble.values.items():
        assert state[name][..., 1:].tobytes() == each.squeeze()[..., 1:].tobytes()
        assert_array_equal(np.isfinite(state[name]), np.isfinite(each.squeeze()))
    assert not any(each[..., 1:].any() for each in clipped.values())


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"type": "bounds", "variable": "snod", "min": 0}, r'\.variable: "snod" is not in .*mean "snodl"'),
        ({"type": "bounds", "variable": "weasdl", "min": 0}, "is not analysed"),
        ({"type": "bounds", "variable": "snodl"}, "needs `min`"),
        ({"type": "mask", "field": "stc", "in": 1}, "has 4 levels"),
        ({"type": "mask", "field": "snowxy"}, "needs one of"),
        ({**SNOW, "water_equivalent": "sneqvoxy"}, r'\.water_equivalent: "K" is not a unit'),
        ({**NOAH, "ice": "stc"}, r"\.ice: .* has 4 levels"),
        ({**NOAH, "interfaces": "tsnoxy"}, "3 snow layers and then"),
        ({**NOAH, "cell_depth": "weasdl"}, "goes together"),
    ],
)
def test_a_constraint_that_does_not_fit_names_its_key(constraint, message):
    with pytest.raises(InputError, match=message):
        constrained(Columns(pack(), units={"sneqvoxy": "K"}), {"snodl": [1]}, constraint)
