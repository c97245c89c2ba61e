"""Imported filters treat simulated observations as JEDI's definitions say."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coupledda as cda
from coupledda.coupling.loading import load_config
from support.jedi import imported, jedi_settings, observer, of_fate, write_observations
from support.layouts import make_mpas

random = np.random.default_rng(2)
COUNT = 40
LON, LAT = random.uniform(-180, 180, COUNT), random.uniform(-70, 70, COUNT)
ELEVATION = np.where(random.random(COUNT) < 0.2, np.nan, random.uniform(0, 2000, COUNT))
STATION, KIND = np.array(["007", "AB1", "AB2", "X"] * 10), random.integers(8, size=COUNT)
VALUE, PREQC = random.uniform(245, 280, (COUNT, 2)), random.integers(4, size=(COUNT, 2))
lon, lat, elevation, station, kind = (each[:, None] for each in (LON, LAT, ELEVATION, STATION, KIND))
second = np.array([False, True])


def where(name, **tests):
    return {"variable": {"name": name if "/" in name or "@" in name else f"MetaData/{name}"}, **tests}


def rule(name, *conditions, **keys):
    keys = {key.replace("__", " "): value for key, value in keys.items()}
    return {"filter": name, **({"where": list(conditions)} if conditions else {}), **keys}


LOW, NORTH = where("stationElevation", maxvalue=1000), where("latitude@MetaData", minvalue=0)
SECOND = [{"name": "airTemperature", "channels": 7}]
DOUBLE = {"name": "inflate error", "inflation factor": 2}
STEPS = {
    "name": "ObsFunction/ObsErrorModelStepwiseLinear",
    "options": {"xvar": {"name": "MetaData/latitude"}, "xvals": [30, -30], "errors": [1, 3]},
}
# The filter, what it rejects, and the errors that it leaves.
CASES = {
    "preqc": (rule("PreQC", maxvalue=1), PREQC > 1, 2),
    "bounds": (
        rule("Bounds Check", NORTH, minvalue=250, maxvalue=270),
        (lat >= 0) & (abs(VALUE - 260) > 10),
        2,
    ),
    "tested": (
        rule("Bounds Check", maxvalue=900, test__variables=[{"name": "MetaData/stationElevation"}]),
        ~(elevation <= 900),
        2,
    ),
    "lenient": (
        rule(
            "Bounds Check",
            maxvalue=900,
            test__variables=[{"name": "MetaData/stationElevation"}],
            treat__missing__as__out__of__bounds=False,
        ),
        elevation > 900,
        2,
    ),
    "domain_keeps_missing": (rule("Domain Check", LOW, NORTH), (elevation > 1000) | (lat < 0), 2),
    "list_rejects_missing": (rule("RejectList", LOW), ~(elevation > 1000), 2),
    "either": (rule("Domain Check", LOW, NORTH, where__operator="or"), (elevation > 1000) & (lat < 0), 2),
    "channel": (
        rule("Domain Check", LOW, NORTH, filter__variables=SECOND),
        second & ((elevation > 1000) | (lat < 0)),
        2,
    ),
    "either_channel": (
        rule("BlackList", LOW, NORTH, where__operator="or", filter__variables=SECOND),
        second & (~(elevation > 1000) | (lat >= 0)),
        2,
    ),
    "everything": (rule("RejectList", filter__variables=SECOND), second, 2),
    "stations": (
        rule("RejectList", where("stationIdentification", is_in=["007", "X"])),
        np.isin(station, ["007", "X"]),
        2,
    ),
    "wildcard": (
        rule("RejectList", where("stationIdentification", matches_wildcard="AB?")),
        np.isin(station, ["AB1", "AB2"]),
        2,
    ),
    "ranges": (
        rule("Domain Check", where("satelliteIdentifier", is_not_in="1-3,6")),
        np.isin(kind, [1, 2, 3, 6]),
        2,
    ),
    "bits": (rule("RejectList", where("PreQC/airTemperature", any_bit_set_of=1)), PREQC >= 2, 2),
    "defined": (rule("Domain Check", where("stationElevation", is_defined=None)), np.isnan(elevation), 2),
    "exclusive": (
        rule("RejectList", where("satelliteIdentifier", minvalue=4, min_exclusive="true")),
        kind > 4,
        2,
    ),
    "other_value": (rule("RejectList", where("ObsValue/windSpeed", minvalue=4)), kind >= 4, 2),
    "difference": (
        rule(
            "Difference Check",
            NORTH,
            value="ObsValue/airTemperature",
            reference="MetaData/stationElevation",
            minvalue=-800,
        ),
        (lat >= 0) & ~(VALUE - elevation >= -800),
        2,
    ),
    "assign": (
        rule("Perform Action", NORTH, action={"name": "assign error", "error parameter": "5"}),
        False,
        np.where(lat >= 0, 5, 2),
    ),
    "steps": (
        rule("Perform Action", action={"name": "assign error", "error function": STEPS}),
        False,
        np.clip(2 - lat / 30, 1, 3),
    ),
    "outside": (
        rule("Domain Check", where("longitude", minvalue=-60, maxvalue=90), LOW, action=DOUBLE),
        False,
        np.where((lon < -60) | (lon > 90) | (elevation > 1000), 4, 2),
    ),
    "inflated": (
        rule("Bounds Check", minvalue=250, maxvalue=270, action=DOUBLE),
        False,
        np.where(abs(VALUE - 260) > 10, 4, 2),
    ),
}
OTHERS = {
    "passive": [rule("Perform Action", NORTH, action={"name": "passivate"})],
    "staged": [rule("Background Check", threshold=2), rule("Perform Action", action=DOUBLE)],
    "once": [rule("Temporal Thinning", category_variable={"name": "MetaData/stationIdentification"})],
    "meshed": [
        rule("Gaussian Thinning", horizontal_mesh=8000, priority_variable={"name": "ObsValue/airTemperature"})
    ],
}


@pytest.fixture(scope="module")
def verdicts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filters")
    make_mpas(folder)
    metadata = {"stationElevation": ELEVATION, "stationIdentification": STATION, "satelliteIdentifier": KIND}
    groups = {"ObsValue": VALUE, "ObsError": 2 + 0 * VALUE, "PreQC": PREQC, "ObsValue/windSpeed": 1.0 * KIND}
    metadata["pressure"] = np.full(COUNT, 6e4)
    write_observations(
        folder / "obs.nc", "airTemperature", LON, LAT, "2020-03-01T06", groups, metadata, None, [5, 7]
    )
    lists = {name: [case[0]] for name, case in CASES.items()} | OTHERS
    observers = [
        observer(space={"name": name, "channels": "5,7"}, obs_filters=each) for name, each in lists.items()
    ]
    imported(folder, jedi_settings(*observers))
    cda.run(folder / "ours.yaml", {"components.atmosphere.grid.file": "mesh.nc", "report": False})

    def read(name, group):
        with netCDF4.Dataset(folder / f"out/observations/{name}.nc") as file:
            return np.asarray(file[group]["airTemperature"][:]).reshape(COUNT, 2)

    return read


@pytest.mark.parametrize("name", CASES)
def test_a_filter_rejects_and_sets_errors_as_in_jedi(verdicts, name):
    rejected, error = (np.broadcast_to(each, VALUE.shape) for each in CASES[name][1:])
    assert 0 < rejected.sum() < rejected.size or np.ptp(error) > 0
    assert_array_equal(verdicts(name, "EffectiveQC0") != 0, rejected)
    assert_allclose(verdicts(name, "ObsError"), error)


def test_passivated_observations_have_flag_1(verdicts):
    assert_array_equal(verdicts("passive", "EffectiveQC0")[:, 0], LAT >= 0)


def test_a_filter_that_needs_hofx_runs_after_those_that_do_not(verdicts):
    departure = abs(verdicts("staged", "ombg"))
    assert ((departure > 4) & (departure < 8)).any()
    assert_array_equal(verdicts("staged", "EffectiveQC0") != 0, departure > 8)


def test_thinning(verdicts):
    assert sorted(STATION[verdicts("once", "EffectiveQC0")[:, 0] == 0]) == ["007", "AB1", "AB2", "X"]
    kept = verdicts("meshed", "EffectiveQC0") == 0
    # The sphere has room for about eight such cells.
    assert kept[VALUE.argmax(0), [0, 1]].all() and 4 <= kept[:, 0].sum() == kept[:, 1].sum() <= 12


def test_the_stages_and_the_buddy_check_of_a_snow_analysis(tmp_path):
    probability = {"name": "GrossErrorProbability/airTemperature", "value": 0.02}
    buddy = rule(
        "Met Office Buddy Check", search_radius=150, horizontal_correlation_scale={"-90": 120, "90": 120}
    )
    buddy["actions"] = [{"name": "set", "flag": "buddy"}, {"name": "reject"}]
    stages = {
        "obs_post_filters": [buddy | {"damping_factor_1": 1}],
        "obs_pre_filters": [
            rule("Variable Assignment", assignments=[probability]),
            rule("Thinning", amount=0.3),
        ],
    }
    ours, remarks = imported(tmp_path, jedi_settings(observer(**stages)))
    thinning, check = load_config(ours).observations["sonde"].qc
    assert (thinning.fraction, check.radius, check.scale, check.max_buddies) == (0.3, 150e3, 120e3, 15)
    assert any("Buddy Check: ours is another algorithm" in each for each in of_fate(remarks, "differs"))


@pytest.mark.parametrize(
    "given",
    [
        rule("AcceptList", NORTH),
        rule("Perform Action", action={"name": "accept"}),
        rule("RejectList", NORTH, where("stationIdentification", matches_regex="A.*")),
        rule("RejectList", where("ObsFunction/Velocity", minvalue=1)),
        rule("Domain Check", where("latitude"), action=DOUBLE),
        rule("Background Check", threshold=3, action=DOUBLE),
        rule("Background Check", threshold=3, threshold__wrt__background__error=True),
        rule("Perform Action", LOW, NORTH, where__operator="or", filter__variables=SECOND, action=DOUBLE),
        rule("Gaussian Thinning", select_median=True),
        rule("Variable Assignment", assignments=[{"name": "MetaData/pressure", "value": 1}]),
        rule("Bounds Check", minvalue=1, filter__variables=[{"name": "airTemprature"}]),
    ],
)
def test_a_filter_without_a_counterpart_is_marked_and_left_out_whole(tmp_path, given):
    stream = imported(tmp_path, jedi_settings(observer(obs_filters=[given])))[0]["observations"]["sonde"]
    assert len(stream["unresolved"]) == 1 and "qc" not in stream


def test_a_long_list_of_stations_is_wrapped_and_keeps_its_zeros(tmp_path):
    stations = [f"{number:05d}" for number in range(200)]
    listed = rule("RejectList", where("stationIdentification", is_in=stations))
    ours, _ = imported(tmp_path, jedi_settings(observer(obs_filters=[listed])))
    assert ours["observations"]["sonde"]["qc"][0]["where"]["in"] == stations
    lines = (tmp_path / "ours.yaml").read_text().splitlines()
    assert len(lines) < 70 and max(map(len, lines)) <= 110
