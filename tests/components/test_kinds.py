import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coupledda.base.errors import InputError
from coupledda.base.settings import parse, plain
from coupledda.components.kinds import Kind
from support.columns import Columns, constrained


def by_default(kind, ensemble, analysis):
    """Through `plain`, as the effective configuration holds them."""
    return constrained(
        ensemble, analysis, *plain(parse(Kind, kind).default_constraints(ensemble, tuple(analysis)))
    )[0]


@pytest.mark.parametrize(
    ("kind", "units", "roles", "bounded"),
    [
        ("generic", {"sphum": "kg/kg", "aicen": "1"}, {}, set()),
        ("atmosphere", {"T": "K", "u": "m/s", "sphum": "none", "q": "s-1"}, {}, {"sphum"}),
        ("atmosphere", {"q": "kg kg**-1", "wet": None}, {"relative_humidity": "wet"}, {"q", "wet"}),
        ("ocean", {"temp": "degC", "ice": None}, {"sea_ice_area_fraction": "ice"}, {"ice"}),
        ("land", {"snow_depth": "m", "soil": "degC"}, {}, {"snow_depth"}),
        ("land", {"SWE": "mm"}, {}, {"SWE"}),
        (
            "aerosol",
            {"dust1": "ug/kg", "sulf": "none", "pm": "µg m-3", "ua": "none", "t2": "degC", "east": None},
            {"eastward_wind": "east"},
            {"dust1", "sulf", "pm"},
        ),
    ],
)
def test_each_kind_bounds_its_own_variables_and_no_others(kind, units, roles, bounded):
    state = by_default(
        kind, Columns({name: [1] for name in units}, units, roles), {name: [-1] for name in units}
    )
    assert state == {name: 0 if name in bounded else -1 for name in units}


def test_cice_volumes_follow_by_default():
    ensemble = Columns({"aicen": [[0.2], [0.4]], "vicen": [[0.1], [0.8]], "vsnon": [[0.02], [0.1]]})
    state = by_default("ocean", ensemble, {"aicen": [[0.1], [0.8]]})
    assert_allclose([state["vicen"], state["vsnon"]], [[0.05, 1.6], [0.01, 0.2]])


def test_land_takes_no_increment_on_sea_ice_or_glacier():
    ensemble = Columns(
        {
            "snwdph": [100] * 4,
            "sheleg": [20] * 4,
            "slmsk": [1, 0, 2, 1],
            "vtype": [7, 0, 0, 15],
            "stc": [270] * 4,
        }
    )
    state = by_default("land", ensemble, {"snwdph": [150] * 4, "stc": [271] * 4})
    assert_array_equal(state["snwdph"], [150, 100, 100, 100])
    assert_array_equal(state["sheleg"], [30, 20, 20, 20])
    assert_array_equal(state["stc"], [271, 270, 270, 270])


@pytest.mark.parametrize(("units", "error"), [("mm", 30), ("m", 0.03), ("Meters", 0.03), ("cm", 3)])
def test_the_default_snow_error_is_30_mm_in_the_fields_units(units, error, caplog):
    assert parse(Kind, "land").default_solver(units)["background_error"] == pytest.approx(error)
    assert not caplog.records


def test_the_default_snow_error_is_never_silently_applied_to_something_else(caplog):
    land = parse(Kind, "land")
    assert land.default_solver(None)["background_error"] == 30
    assert "states no units" in caplog.text
    with pytest.raises(InputError, match='is in "K"'):
        land.default_solver("K")
    assert land.default_variables(Columns({"stc": [1], "snwdph": [1], "snodl": [1]})) == ("snodl",)
    with pytest.raises(InputError, match="known to be the snow depth"):
        land.default_variables(Columns({"stc": [1], "white": [1]}))


def test_an_aerosol_component_leaves_the_weather_in_its_files_alone():
    aerosol = parse(Kind, "aerosol")
    assert aerosol.default_variables(Columns({"T": [1], "sphum": [1], "dust1": [1]}), False) == ("dust1",)
    assert aerosol.default_variables(Columns({"T": [1], "sphum": [1], "smoke": [1]})) == ("smoke",)
