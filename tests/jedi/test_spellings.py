"""What JEDI's keys become."""

import pytest

from coupledda import InputError
from coupledda.coupling.loading import load_config
from support.jedi import GASPARI_COHN, imported, jedi_settings, observer, of_fate

SOAR = {"localization method": "Horizontal SOAR", "lengthscale": "250e3", "soar horizontal decay": "2.1e-5"}
BRASNETT = {"localization method": "Vertical Brasnett"}
VERTICAL = {
    "localization method": "Vertical localization",
    "vertical lengthscale": 2,
    "localization function": "Gaspari Cohn",
    "ioda vertical coordinate": "pressure",
}
GC = {"type": "gaspari_cohn", "support": "3000 km"}


@pytest.fixture
def bring(tmp_path):
    """The valid configuration that a file becomes."""

    def translated(*observers, **keys):
        ours, _ = imported(tmp_path, jedi_settings(*observers, **keys))
        load_config(ours)
        return ours

    return translated


def component(ours):
    return next(iter(ours["components"].values()))


@pytest.mark.parametrize(
    ("keys", "include"),
    [
        ({"time_window": None, "window_begin": "2020-03-01T03:00:00Z", "window_length": "PT1H30M"}, "end"),
        ({"time_window": {"begin": "2020-03-01T03:00:00Z", "end": "2020-03-01T04:30:00Z"}}, "end"),
        (
            {
                "time_window": {
                    "begin": "2020-03-01T03:00:00Z",
                    "length": "PT90M",
                    "bound to include": "begin",
                }
            },
            "begin",
        ),
    ],
)
def test_windows(bring, keys, include):
    window = load_config(bring(**keys)).window
    assert (str(window.begin), str(window.end), window.include) == (
        "2020-03-01 03:00:00",
        "2020-03-01 04:30:00",
        include,
    )


def test_a_template_skips_exceptions_and_still_gives_all_members(bring):
    template = {
        "template": {"filename": "e%m%/x.%m%.$Y$M$D_$h.$m.nc", "date": "2020-03-01T06:30:00Z"},
        "pattern": "%m%",
    }
    template |= {"nmembers": "3", "start": "0", "except": [1, 2], "zero padding": "2"}
    air = component(bring(background={"members from template": template}))
    assert (air["background"], air["members"]) == (
        "e{member:02d}/x.{member:02d}.20200301_06.30.nc",
        [0, 3, 4],
    )


@pytest.mark.parametrize(
    ("files", "background", "members"),
    [
        (["2020/m9.nc", "2020/m10.nc", "2020/m2.nc"], "2020/m{member}.nc", [9, 10, 2]),
        (["m01/1.nc", "m02/2.nc"], ["m01/1.nc", "m02/2.nc"], None),
        (["control.nc", "run[1].nc"], ["control.nc", "run[[]1].nc"], None),
    ],
)
def test_listed_members_become_a_template_only_if_it_gives_the_same_files(bring, files, background, members):
    air = component(bring(background={"members": [{"filename": each} for each in files]}))
    assert (air["background"], air.get("members")) == (background, members)


def test_states_at_several_times_are_taken_at_the_nearest_unless_linear_is_asked_for(bring):
    members = [{"states": [{"filename": f"m{n}/{hour}.nc"} for hour in (3, 6)]} for n in (1, 2)]
    linear = observer(get_values={"time interpolation": "linear"})
    ours = bring(observer(), linear, background={"members": members})
    assert component(ours)["background"] == ["m{member}/3.nc", "m{member}/6.nc"]
    assert [each.operator.time for each in load_config(ours).observations.values()] == ["nearest", "linear"]


def test_fv3_files_have_default_names_and_tiles(bring):
    states = [
        {
            "filetype": "fms restart",
            "datapath": f"m{n}",
            "prefix": "p",
            "state variables": ["t", "sulf", "ps"],
        }
        for n in (1, 2)
    ]
    geometry = {"npx": 97, "time invariant state fields": {"datapath": "fix/", "filename_orog": "oro.nc"}}
    aerosol = bring(geometry=geometry, background={"members": states})["components"]["aerosol"]
    assert aerosol["background"] == ["m{member}/p.fv_core.res.tile*.nc", "m{member}/p.fv_tracer.res.tile*.nc"]
    assert aerosol["grid"] == {"file": "fix/oro.tile*.nc"}
    assert aerosol["variables"] == ["T", "sulf", "air_pressure_thickness"]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("GSI LETKF", "letkf"),
        ("Deterministic LETKF", "letkf"),
        ("Stochastic LETKF", "enkf"),
        ("EAKF", "eakf"),
    ],
)
def test_solvers_and_quoted_inflation(bring, theirs, ours):
    inflation = {"mult": "1.0", "rtpp": "1.5", "rtps": "0.85"}
    air = component(bring(local_ensemble_DA={"solver": theirs, "inflation": inflation}))
    assert (air["solver"], air["inflation"]) == (ours, {"rtps": 0.85})


@pytest.mark.parametrize(
    ("units", "coordinate"), [("modellevel", "level"), ("scaleheight", "log_pressure"), ("height", "height")]
)
def test_the_getkfs_vertical_localization(bring, units, coordinate):
    vertical = {"lengthscale": "6e3", "lengthscale units": units, "write eigen vectors": "true"}
    ours = bring(local_ensemble_DA={"solver": "Deterministic GETKF", "vertical localization": vertical})
    expected = {"coordinate": coordinate, "support": 6000, "retained_variance": 1, "write": True}
    assert component(ours)["solver"] == {"type": "getkf", "vertical": expected}


@pytest.mark.parametrize(("flag", "computed"), [("false", True), ("True", False)])
def test_hofx_from_disk_needs_no_operator_and_runs_no_filter(tmp_path, flag, computed):
    radiances = observer(
        obs_operator={"name": "CRTM"}, obs_filters=[{"filter": "PreQC"}], obs_bias={"file": "b"}
    )
    ours, remarks = imported(tmp_path, jedi_settings(radiances, driver={"read HX from disk": flag}))
    assert len(of_fate(remarks, "unresolved")) == 2 * computed
    assert ("qc" in ours["observations"]["sonde"]) == computed


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ([], "none"),
        ([SOAR, GASPARI_COHN], [GC]),
        ([VERTICAL, GASPARI_COHN], [GC]),
        ([SOAR, BRASNETT], [{"type": "brasnett", "support": "250 km", "decay": 2.1e-5, "height": "800 m"}]),
        (
            [GASPARI_COHN, BRASNETT],
            [GC, {"type": "brasnett", "support": "20100 km", "decay": 1e-15, "height": "800 m"}],
        ),
        (
            [{"localization method": "Rossby", "max nobs": 5}],
            [{"type": "rossby", "mult": 1, "grid_mult": 1, "max_obs": 5}],
        ),
        (
            [VERTICAL | {"apply log transformation": True, "localization function": "SOAR", "soar decay": 3}],
            [
                {
                    "type": "vertical",
                    "coordinate": "pressure",
                    "log": True,
                    "support": 2,
                    "function": "soar",
                    "decay": 3,
                }
            ],
        ),
    ],
)
def test_localizations(bring, theirs, ours):
    assert component(bring(observer(obs_localizations=theirs)))["localization"] == ours


def test_the_localization_of_2020_stands_under_the_error(bring):
    error = {"covariance model": "localized diagonal", "localization": GASPARI_COHN}
    old = {key: each for key, each in observer(obs_error=error).items() if key != "obs localizations"}
    assert component(bring(observations=[old]))["localization"] == [GC]


@pytest.mark.parametrize(
    ("entry", "distance"),
    [
        (GASPARI_COHN, "chord"),
        (GASPARI_COHN | {"search method": "brute_force"}, None),
        (GASPARI_COHN | {"localization method": "Horizontal Box car"}, None),
    ],
)
def test_distance_is_the_chord_where_jedi_tapers_by_it(bring, entry, distance):
    assert bring(observer(obs_localizations=[entry])).get("distance") == distance


def test_vertical_positions_come_from_the_variable_or_constant_that_is_named(bring):
    named = VERTICAL | {"ioda vertical coordinate": "stationElevation"}
    constant = named | {
        "assign constant vertical coordinate to obs": True,
        "constant vertical coordinate value": 2,
    }
    first, second = bring(*(observer(obs_localizations=[each]) for each in (named, constant)))[
        "observations"
    ].values()
    assert first["columns"] == {"height": "MetaData/stationElevation"}
    assert (second["columns"], second["metadata"]) == ({"height": None}, {"height": 2})


AT_DEPTH = {"type": "interpolate", "variable": "sea_water_salinity", "coordinate": "depth", "beyond": "hold"}
BY_DEPTH = {
    "name": "VertInterp",
    "vertical coordinate": "sea_water_depth",
    "observation vertical coordinate": "depth",
}


@pytest.mark.parametrize(
    ("variable", "theirs", "ours"),
    [
        ("sea_surface_salinity", {"name": "Identity"}, "sss"),
        (
            "airTemperature",
            {"name": "Identity"},
            {"type": "interpolate", "variable": "air_temperature", "level": "surface"},
        ),
        ("seaIceFraction", {"name": "SeaIceFraction"}, "ice_fraction"),
        ("waterTemperature", {"name": "InsituTemperature"}, {"type": "insitu_temperature", "beyond": "hold"}),
        ("sea_water_salinity", {"name": "MarineVertInterp"}, AT_DEPTH),
        (
            "salinity",
            BY_DEPTH | {"interpolation method": "nearest-neighbor"},
            AT_DEPTH | {"vertical": "nearest"},
        ),
    ],
)
def test_operators(bring, variable, theirs, ours):
    assert bring(observer([variable], obs_operator=theirs))["observations"]["sonde"]["operator"] == ours


def test_each_part_of_a_composite_operator_takes_its_variables(bring):
    parts = [
        {"name": "VertInterp", "variables": [{"name": "windEastward"}]},
        {"name": "SfcPCorrected", "variables": [{"name": "stationPressure"}], "station_altitude": "height"},
        {"name": "BackgroundErrorIdentity"},
    ]
    composite = {"name": "Composite", "components": parts}
    streams = bring(observer(["stationPressure", "windEastward"], obs_operator=composite))["observations"]
    assert streams["sonde_windEastward"]["operator"]["variable"] == "eastward_wind"
    assert streams["sonde_stationPressure"]["operator"] == "surface_pressure"
    assert streams["sonde_stationPressure"]["columns"] == {"elevation": "MetaData/height"}


def test_files_that_may_be_absent_and_streams_that_are_only_monitored(bring):
    engine = {"obsfiles": ["a.nc", "b.nc"], "missing file action": "warn"}
    stream = bring(observer(space={"obsdatain": {"engine": engine}}, monitoring_only="true"))["observations"][
        "sonde"
    ]
    assert (stream["file"], stream["optional"], stream["passive"]) == (["a.nc", "b.nc"], True, True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"local_ensemble_DA": None}, "Only a LocalEnsembleDA file"),
        ({"time_window": None}, "`time window`: is required"),
        ({"time_window": {"begin": "noon", "length": "PT1H"}}, "line 5, `begin`: 'noon' is not a time"),
        (
            {"time_window": {"begin": "2020-03-01", "length": "PT1H", "end": "2020-03-02"}},
            "both `length` and `end`",
        ),
        ({"background": {"members": []}}, "either `members` or"),
        ({"background": {"members": ["a.nc"]}}, "should hold keys and values"),
        ({"local_ensemble_DA": {"solver": "LETKF", "inflation": {"mult": 0}}}, "`mult`: 0 .* above 0"),
        ({"local_ensemble_DA": {"solver": "LETKF", "inflation": {"rtps": "$(RTPS)"}}}, "is not a number"),
        ({"driver": {"read HX from disk": "maybe"}}, "Write true or false"),
        ({"observations": [observer(space={"channels": "1-99999999"})]}, "List up to 20,000"),
    ],
)
def test_a_file_that_jedi_would_refuse_is_refused(bring, keys, message):
    with pytest.raises(InputError, match=message):
        bring(**keys)
