"""Checks that judge each observation by itself."""

import numpy as np
import pytest

from coupledda.base.errors import InputError
from coupledda.base.settings import parse
from coupledda.localization.geometry import Plane, Sphere
from coupledda.observations.screening import screen
from coupledda.observations.window import Window
from support.streams import checked, stream_of, verdicts

nan = np.nan
WINDOW = parse(Window, {"begin": "2020-03-01T09:00Z", "length": "6h"})


def test_screening_names_what_is_missing_or_late():
    stream = stream_of(
        [nan, np.inf, 1, 1, 1, 1, 1], x=[0, 0, nan, 0, 0, 0, 0], minutes=[0, 0, 0, "NaT", -180, 180, 181]
    )
    assert verdicts(screen(stream, WINDOW, Sphere())) == (
        "missing_value missing_value missing_position missing_time outside_window . outside_window"
    )
    assert verdicts(screen(stream, None, Sphere())).endswith("missing_position . . . .")


def test_a_latitude_of_100_is_an_error_on_the_sphere_only():
    stream = stream_of([1, 1], y=[90, 100])
    with pytest.raises(InputError, match=r"observation 2 .* latitude 100"):
        screen(stream, None, Sphere())
    assert screen(stream, None, Plane()).accepted.all()


def test_an_observation_keeps_its_first_true_reason():
    stream = stream_of([1, -5, -5, 9, 1, 2], preqc=[0, 2, 0, 0, nan, 0])
    result = checked(stream, "preqc", {"type": "bounds", "min": 0}, {"type": "background", "threshold": 2})
    assert verdicts(result) == ". preqc bounds background missing_metadata ."


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"threshold": 2}, 2),  # 2 × 3
        ({"threshold": 2, "against": "error_and_spread"}, 4),  # 2 × √(3² + 4²)
        ({"threshold": 2, "absolute": 5.5}, 1),
        ({"threshold": 2, "absolute": 50}, 2),
        ({"absolute": 7}, 3),
    ],
)
def test_the_background_check_takes_the_tighter_limit(settings, kept):
    value = 100 + np.array([5, -6, 6.1, -10, 10.1])
    ensemble = stream_of(value, error=3, hofx=np.outer([96, 100, 104], np.ones(5)))
    single = stream_of(value, error=3, hofx=np.full((1, 5), 100), modulated=np.full((1, 1, 5), -4.0))
    for stream in (ensemble, single):
        result = checked(stream, {"type": "background", **settings})
        assert result.accepted.tolist() == [True] * kept + [False] * (5 - kept)


def test_the_background_check_never_passes_what_it_cannot_measure():
    check = {"type": "background", "threshold": 3}
    assert verdicts(checked(stream_of([9, 9], error=[nan, 1]), check)) == "missing_error background"
    with pytest.raises(InputError, match="no observation errors yet"):
        checked(stream_of([9], error=nan), check)
    with pytest.raises(InputError, match="has error -1"):
        checked(stream_of([9], error=-1), check)


def test_the_elevation_check_compares_station_and_terrain():
    stream = stream_of([0] * 4, elevation=[1200, 1201, 799, nan])
    result = checked(
        stream, {"type": "elevation", "max_difference": "0.2 km"}, model={"elevation": [1e3] * 4}
    )
    assert verdicts(result) == ". elevation elevation missing_elevation"


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ({"variable": "z", "min": 2}, "0110"),
        ({"variable": "z", "min": 2, "missing": "passes"}, "0111"),
        ({"variable": "z", "above": 1, "below": 5}, "0100"),
        ({"variable": "metadata.z", "max": 2}, "1100"),
        ({"variable": "z", "in": [1, "5"]}, "1010"),
        ({"variable": "z", "not_in": 1}, "0111"),
        ({"variable": "z", "valid": False}, "0001"),
        ({"variable": "z", "any_bit": [1, 2]}, "0110"),
        ({"variable": "z", "minus": "model.ice", "min": 1}, "1010"),
        ({"variable": "single", "in": 0.1}, "1000"),
        ({"variable": "model.ice", "max": 0.5}, "1011"),
        ({"variable": "station", "in": [1001, "USW2"]}, "1010"),
        ({"variable": "station", "in": "1001"}, "0000"),
        ({"variable": "station", "like": "US?*"}, "0110"),
        ({"variable": "station", "valid": True}, "1110"),
        ({"variable": "lon", "min": -20, "max": 20}, "1100"),
        ({"variable": "lon", "min": 340, "max": 20}, "1100"),
        ({"variable": "lon", "min": 170, "max": -170}, "0011"),
        ({"variable": "lon", "min": 170, "max": 190}, "0011"),
        ({"variable": "lon", "min": -180, "max": 180}, "1111"),
        ({"variable": "lon", "below": 0}, "1001"),
        ({"variable": "lon", "min": 180}, "1001"),
        ({"variable": "time_offset", "min": -60, "max": 60}, "0110"),
        ({"variable": "innovation", "min": 3}, "0011"),
    ],
)
def test_domain_keeps_and_reject_list_rejects_what_satisfies_a_condition(condition, kept):
    stream = stream_of(
        [1, 2, 3, 4],
        x=[350, 10, 175, -175],
        minutes=[-2, -1, 1, 2],
        z=[1, 2, 5, nan],
        single=np.float32([0.1, 0.2, 0.3, 0.4]),
        station=["01001", "USC1", "USW2 ", ""],
    )
    expected = np.array([each == "1" for each in kept])
    for kind, wanted in (("domain", expected), ("reject_list", ~expected)):
        result = checked(
            stream, {"type": kind, "where": condition}, window=WINDOW, model={"ice": [0, 1.5, 0, 0]}
        )
        np.testing.assert_array_equal(result.accepted, wanted)


def test_conditions_combine_and_limit_any_check():
    stream = stream_of([9, 9, 9, 0], y=[0, 50, 50, 50], kind=[1, 2, 1, 1])
    where = [{"variable": "lat", "min": 40}, {"variable": "kind", "in": 1}]
    assert verdicts(checked(stream, {"type": "bounds", "max": 1, "where": where})) == ". . bounds ."
    either = {"type": "reject_list", "where": where, "match": "any", "reason": "mine"}
    assert verdicts(checked(stream, either)) == "mine mine mine mine"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", [str, object, bytes])
def test_stations_are_rejected_from_a_list_and_a_file(tmp_path, encoding, kind):
    (tmp_path / "bad.txt").write_text("B 2  # drifts\r\n\r\n# none\r\nD\r\n", encoding)
    stream = stream_of([0] * 4, station=np.array(["A", "B 2", "C", "D"], kind))
    result = checked(stream, {"type": "reject_list", "stations": "A", "file": tmp_path / "bad.txt"})
    assert verdicts(result) == "reject_list reject_list . reject_list"


def test_errors_are_assigned_along_a_broken_line_and_inflated():
    stream = stream_of([-1, 250, 1500, 5000], error=nan, y=[0, 0, 60, 0])
    assign = {"type": "assign_error", "at": [0, 1000, 2000], "error": [20, 60, 160]}
    inflate = {"type": "inflate_error", "factor": 2, "where": {"variable": "lat", "min": 45}}
    np.testing.assert_allclose(checked(stream, assign, inflate).error, [20, 30, 220, 160])
    assert np.isnan(stream.error).all()


def test_an_error_table_may_descend_as_pressure_does():
    check = {"type": "assign_error", "variable": "pressure", "at": [1e5, 5e4], "error": [1, 2]}
    result = checked(stream_of([0, 0], pressure=[9e4, nan]), check)
    assert result.error[0] == pytest.approx(1.2)
    assert verdicts(result) == ". missing_metadata"


NEEDY = [
    ("preqc", 'no "preqc"'),
    ({"type": "elevation", "max_difference": 200}, 'no "elevation"'),
    ({"type": "domain", "where": {"variable": "hieght", "min": 0}}, r'where\[0\].variable: .*mean "height"'),
    ({"type": "domain", "where": {"variable": "name", "min": 0}}, "does not hold numbers"),
    ({"type": "domain", "where": {"variable": "height", "in": "high"}}, "list numbers only"),
    ({"type": "domain", "where": {"variable": "time_offset", "min": 0}}, "Add `window`"),
    ({"type": "reject_list", "stations": "A"}, 'no "station"'),
    ({"type": "withhold", "every": 2}, 'no "station"'),
    ({"type": "temporal_thinning", "by": "name"}, "no times"),
    ({"type": "thinning", "spacing": 1, "priority": "rank"}, 'priority: .*no "rank"'),
    ({"type": "superob", "spacing": 1, "vertical": {"coordinate": "depth", "spacing": 5}}, 'no "depth"'),
]


@pytest.mark.parametrize(("check", "message"), NEEDY)
def test_lacking_metadata_is_an_error_unless_the_stream_is_empty(check, message):
    with pytest.raises(InputError, match=message):
        checked(stream_of([1], height=[2], name=["a"]), check, model={"elevation": [0]})
    assert len(checked(stream_of([]), check, model={"elevation": []})) == 0


@pytest.mark.parametrize(
    ("check", "message"),
    [
        ("background", "needs `threshold`"),
        ({"type": "background", "absolute": 1, "against": "error_and_spread"}, "no effect"),
        ({"type": "bounds", "min": 2, "max": 1}, "above max"),
        ("domain", "where: this key is required"),
        ({"type": "domain", "where": {"variable": "lat"}}, "needs a test"),
        ({"type": "domain", "where": {"variable": "country", "in": [False]}}, "not valid"),
        ({"type": "reject_list", "stations": "A", "reason": "accepted"}, "cannot be a reason"),
        ("reject_list", "needs `stations`"),
        ({"type": "assign_error", "error": [1, 2]}, "0 entries for 2"),
        ({"type": "assign_error", "error": [1, 2, 3], "at": [0, 2, 1]}, "ascend or descend"),
        ({"type": "assign_error", "error": 0}, "greater than 0"),
        ("withhold", "needs `where`"),
        ({"type": "withhold", "every": 2, "fraction": 0.5}, "not both"),
        ({"type": "withhold", "every": 2, "seed": 3}, "no effect"),
    ],
)
def test_settings_that_cannot_act_are_refused(check, message):
    with pytest.raises(InputError, match=message):
        checked(stream_of([1]), check)
