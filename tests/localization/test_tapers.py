import numpy as np
import pytest

from coupledda.base.errors import InputError
from coupledda.base.settings import parse, plain
from coupledda.localization.base import Localizations, Places
from coupledda.localization.geometry import Plane, Sphere
from coupledda.localization.interface import mixed_layer_depth
from coupledda.localization.selection import Selector, Source

# Gaspari-Cohn at 0, 1/4, 1/2, 3/4 and all of its support.
QUARTERS = [1, 263 / 384, 5 / 24, 19 / 1152, 0]


def weights(entries, x=None, volume=(), **observed):
    """The weight of each observation in one volume at the origin of a line."""
    x = np.zeros(len(next(iter(observed.values())))) if x is None else np.array(x, float)
    places = Places(x, 0 * x, {name: np.array(values) for name, values in observed.items()})
    here = Places(np.zeros(1), np.zeros(1), {name: np.array([value]) for name, value in dict(volume).items()})
    localization = parse(Localizations, entries)
    assert parse(Localizations, plain(localization)) == localization
    selection = Selector(Plane(), [Source("a", places, localization)]).select(here)
    return pytest.approx(np.bincount(selection.index, selection.weight, len(x)), rel=1e-7, abs=0)


def test_gaspari_cohn_takes_the_full_support():
    assert weights({"type": "gaspari_cohn", "support": "4 km"}, [0, 1e3, -2e3, 3e3, 4e3]) == QUARTERS


def test_gaspari_cohn_is_the_published_polynomial():
    r = np.linspace(0.001, 0.97, 200)
    inner = np.polyval([-8, 8, 5, -20 / 3, 0, 1], r)
    outer = np.polyval([8 / 3, -8, 5, 20 / 3, -10, 4], r) - 1 / (3 * r)
    assert weights({"type": "gaspari_cohn", "support": 1}, r) == np.where(r < 0.5, inner, outer)


def test_boxcar_and_none():
    assert weights({"type": "boxcar", "support": 2}, [0, 2, 2.001]) == [1, 1, 0]
    assert weights("none", [0, 1e12]) == [1, 1]


def test_soar_is_cut_at_its_support():
    entry = {"type": "soar", "support": "250 km", "decay": 2e-5}
    assert weights(entry, [0, 5e4, 25e4, 251e3]) == [1, 2 / np.e, 6 / np.e**5, 0]


def test_brasnett_is_soar_times_a_gaussian_of_elevation():
    entry = {"type": "brasnett", "support": "250 km"}
    found = weights(
        entry, [0, 0, 1e5, 1e5, 3e5], {"elevation": 1000}, elevation=[1000, 200, 1000, 2600, 1000]
    )
    assert found == [1, 1 / np.e, 2.8 * np.exp(-1.8), 2.8 * np.exp(-5.8), 0]


@pytest.mark.parametrize(
    ("keys", "support"),
    [
        ({}, 3.65148372 * 30e3),
        ({"base": "100 km", "mult": 2, "length_is": "support"}, 160e3),
        ({"grid_mult": 2, "length_is": "support"}, 50e3),
        ({"min": "200 km", "max": "900 km"}, 730296.743),
        ({"mult": 100, "max": "900 km"}, 3286335.35),
    ],
)
def test_rossby_builds_its_support_from_radius_area_and_bounds(keys, support):
    volume = {"rossby_radius": 30e3, "area": 25e3**2}
    assert weights({"type": "rossby", **keys}, support * np.array([0, 0.25, 0.5, 1.01]), volume) == [
        *QUARTERS[:3],
        0,
    ]


def test_vertical_tapers_in_each_coordinate():
    entry = {"type": "vertical", "coordinate": "pressure", "support": "200 hPa"}
    assert weights(entry, volume={"pressure": 5e4}, pressure=[5e4, 55e3, 4e4, 65e3, 3e4]) == QUARTERS
    entry |= {"log": True, "support": 2}
    assert weights(entry, volume={"pressure": 5e4}, pressure=5e4 * np.exp([0, 0.5, -1, -1.5, -3])) == QUARTERS
    entry = {"type": "vertical", "coordinate": "height", "support": "6 km", "function": "soar", "decay": 1e-3}
    assert weights(entry, volume={"height": 1e3}, height=[0, 3e3, 7001]) == [2 / np.e, 3 / np.e**2, 0]
    entry = {"type": "vertical", "coordinate": "level", "support": 1, "function": "boxcar"}
    assert weights(entry, volume={"level": 2}, level=[0, 1, 2, 3, 4]) == [0, 1, 1, 1, 0]


def test_time_tapers_both_ways_and_entries_multiply():
    entry = {"type": "time", "support": "4h"}
    assert weights(entry, time=3600 * np.array([0, -1, 2, -3, 4])) == QUARTERS
    both = [entry, {"type": "gaspari_cohn", "support": 4}]
    assert weights(both, [2], time=[3600]) == [QUARTERS[1] * QUARTERS[2]]


@pytest.mark.parametrize(("depth", "expected"), [(0, 1), (40, 1), (60, QUARTERS[2]), (80, 0)])
def test_interface_keeps_the_mixed_layer_and_tapers_each_side(depth, expected):
    entry = {
        "type": "interface",
        "volume": {"coordinate": "mixed_layer", "support": 2},
        "observation": {"coordinate": "pressure_above_surface", "plateau": "50 hPa", "support": "250 hPa"},
    }
    volume = {"depth": depth, "mixed_layer_depth": 40}
    found = weights(entry, volume=volume, pressure_above_surface=[0, 1e4, 15e3, 2e4, 3e4])
    assert found == expected * np.array(QUARTERS)


@pytest.mark.parametrize(("chord", "distance"), [(False, 6371e3 * np.pi / 3), (True, 6371e3)])
def test_distance_over_the_pole_is_the_arc_or_the_chord(chord, distance):
    localization = parse(Localizations, {"type": "gaspari_cohn", "support": 2 * distance})
    selector = Selector(
        Sphere(chord=chord), [Source("a", Places(np.array([-170]), np.array([60])), localization)]
    )
    assert selector.select(Places(np.array([370]), np.array([60]))).weight == pytest.approx(
        [5 / 24], rel=1e-13
    )


def test_the_mixed_layer_ends_where_temperature_has_changed_by_the_threshold():
    depth = np.array([[0], [10], [30], [50], [90]])
    columns = [
        [21, 20, 20, 19, 10],  # the warm skin does not count
        [1, 1, 1.1, 1.3, 2],  # warmer below
        [5, 5, 5, np.nan, np.nan],  # mixed to the floor
        [20, np.nan, 17, 15, 10],  # a vanished layer
        [np.nan] * 5,
    ]
    temperature, expected = np.transpose(columns), [34, 40, 30, 12, np.nan]
    np.testing.assert_allclose(mixed_layer_depth(temperature, depth), expected)
    np.testing.assert_allclose(mixed_layer_depth(temperature[::-1], depth[::-1]), expected)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"type": "gaspari_cohn", "support": 0}, r"support: 0.* greater than 0"),
        ({"type": "boxcar", "support": 1, "max_obs": 0}, "max_obs"),
        ({"type": "soar", "support": 1}, "decay: this key is required"),
        ({"type": "vertical", "coordinate": "pressure", "support": "6 km"}, "support: '6 km'.*200 hPa"),
        ({"type": "vertical", "coordinate": "depth", "support": "6 km", "log": True}, "log of depth"),
        ({"type": "vertical", "coordinate": "sigma", "support": "6 km"}, "coordinate: 'sigma'"),
        ({"type": "vertical", "coordinate": "level", "support": 3, "decay": 1}, "decay: .*no decay"),
        ({"type": "time", "support": "1h", "function": "soar"}, "decay: .*needs"),
        ({"type": "rossby", "min": 2, "max": 1}, "min: 2 m is more than"),
        ({"type": "rossby", "mult": 0, "grid_mult": 0}, "0 everywhere"),
        ({"type": "rossby", "radius": {"file": "a"}}, "radius: .*table: FILE"),
        ({"type": "rossby", "radius": 3e4}, "radius: .*table: FILE"),
        ({"type": "rossby", "radius": {"type": "stratification", "salt": "s"}}, "radius.salt: unknown key"),
        ({"type": "interface"}, "needs `volume`"),
        ({"type": "interface", "volume": {"coordinate": "mixed_layer", "support": 1}}, "volume.support: 1"),
        ({"type": "interface", "volume": {"coordinate": "mixed_layer", "support": "9 m"}}, "a multiple"),
    ],
)
def test_bad_settings_name_the_key_and_the_remedy(entry, message):
    with pytest.raises(InputError, match=message):
        parse(Localizations, entry, "localization")
