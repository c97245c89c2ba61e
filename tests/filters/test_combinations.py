"""Each filter with every kind of component, localization and coupling, and the steps with model files."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda import cycle
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.preview import preview
from coupledda.coupling.split import observe_component, solve_component
from coupledda.localization.learned import CorrelationTable
from support.cases import (
    GC,
    at_grid_points,
    column_distances,
    coupled_case,
    coupled_pair,
    flat,
    globe,
    haversine,
    interpolated,
    read_members,
    taper,
    write_config,
)
from support.cycling import Persistence, copying, last_analysis, ring_case
from support.dense import serial_eakf

WIDE = {"type": "gaspari_cohn", "support": 9e6}
LOCALIZATIONS = {
    "boxcar": [{"type": "boxcar", "support": 5e6}],
    "soar": [{"type": "soar", "support": 9e6, "decay": 5e-7}],
    "rossby": [{"type": "rossby", "grid_mult": 0.5}],
    "brasnett": [{"type": "brasnett", "support": 9e6, "decay": 5e-7}],
    "vertical": [WIDE, {"type": "vertical", "coordinate": "depth", "support": 300}],
    "time": [WIDE, {"type": "time", "support": "6h"}],
    "interface": [WIDE, {"type": "interface", "volume": {"coordinate": "depth", "support": 200}}],
    "learned": [{"type": "learned"}],
}
WINDOW = {"begin": "2020-01-01T00:00Z", "length": "12h"}


def with_maps(state):
    """With a Rossby radius and terrain that vary, as the keys of `grid` that name them."""
    lon, lat = np.radians(state.lon), np.radians(state.lat)
    state["rossby_radius"] = (1e6 + 5e5 * np.cos(lat) * np.cos(lon)).assign_attrs(units="m")
    state["terrain"] = (500 + 400 * np.cos(lat) * np.sin(lon)).assign_attrs(units="m")
    return {"elevation": "terrain"}


@pytest.mark.parametrize("mode", ["weak", "strong"])
@pytest.mark.parametrize("name", LOCALIZATIONS)
def test_every_filter_takes_the_weights_of_every_localization(tmp_path, name, mode):
    air, sea = coupled_pair()
    grid, entries = with_maps(sea), LOCALIZATIONS[name]
    if name == "learned":
        CorrelationTable(9e6, np.outer([0.9, 0.7, 0.5, 0.3], [1, 0.5, 0])).write(tmp_path / "table.json", "")
        entries = [entries[0] | {"file": tmp_path / "table.json"}]
    owner, state, variable = ("air", air, "t") if mode == "strong" else ("sea", sea, "temp")
    keywords = at_grid_points(state, 1, name=variable)[0] | {"time": "2020-01-01T07:00"}
    stream = interpolated(
        keywords, "obs", variable, component=owner, metadata={"depth": [5], "elevation": [90]}
    )

    def increment(solver, localization=entries):
        own = {"solver": solver, "localization": localization, "grid": grid}
        components = {"air": {"localization": GC}, "sea": own}
        results = cda.analyze_coupled(
            {"air": air, "sea": sea}, [stream], components=components, coupling={"mode": mode}, window=WINDOW
        )
        return results["sea"].increment.temp.values

    letkf, tapered = increment("letkf"), increment("eakf")
    for solver in ("estkf", "denkf", "enkf"):
        np.testing.assert_allclose(increment(solver), letkf, 0, 1e-9)
    # For one observation, both of these multiply the whole gain by the weight.
    np.testing.assert_allclose(tapered, increment({"type": "estkf", "regulated": "single"}), 0, 1e-9)
    np.testing.assert_array_equal(np.abs(increment("lnetf")) > 1e-12, np.abs(letkf) > 1e-12)
    assert np.abs(tapered).max() > 1e-3 and (np.abs(letkf) < 1e-12).any()


def between_places(name, background, keywords):
    """The weights (column, observation) and (observation, observation), and the observations' metadata."""
    lon, lat = keywords["lon"], keywords["lat"]
    distances = column_distances(background, keywords), haversine(lon[:, None], lat[:, None], lon, lat)
    nearest = distances[0].argmin(0)
    if name == "rossby":
        length = np.maximum(background.rossby_radius, 0.5 * np.sqrt(background.area)).values.reshape(-1, 1)
        assert 0.1 < np.mean(length.ravel() == background.rossby_radius.values.ravel()) < 0.9
        supports = 2 / np.sqrt(0.3) * length, 2 / np.sqrt(0.3) * length[nearest]
        return *(taper(d / support) for d, support in zip(distances, supports, strict=True)), {}
    ground = background.terrain.values.ravel()
    station = ground[nearest] + np.linspace(-300, 300, len(lon))
    weights = (
        (d < 9e6) * (1 + 5e-7 * d) * np.exp(-5e-7 * d - ((z[:, None] - station) / 800) ** 2)
        for d, z in zip(distances, (ground, station), strict=True)
    )
    return *weights, {"elevation": station}


@pytest.mark.parametrize("name", ["rossby", "brasnett"])
@pytest.mark.parametrize("solver", ["eakf", "getkf_oi"])
def test_observations_are_localized_among_themselves_by_the_maps_of_the_grid(solver, name):
    background = globe(levels=1)
    grid = with_maps(background) | {"area": "area"}
    background["area"] = (8e12 * np.cos(np.radians(background.lat)) + 0 * background.lon).assign_attrs(
        units="m2"
    )
    keywords, hofx = at_grid_points(background, 12)
    to_state, among, metadata = between_places(name, background, keywords)
    value, error, state = keywords["value"], keywords["error"], flat(background)[:, 0]
    if solver == "eakf":
        expected = serial_eakf(state, hofx, value, error, to_state, among)
    else:
        background, solver = background.isel(member=0), {"type": solver, "background_error": 1}
        expected, among = state[:1].copy(), np.sqrt(among * among.T)
        for column, w in enumerate(to_state):
            near = np.flatnonzero(w)
            joint = np.block([[1, w[near]], [w[near, None], among[np.ix_(near, near)]]])
            # These are not quite correlations; the solver drops what is negative, keeping the trace.
            s, V = np.linalg.eigh(joint)
            B = V * s.clip(0) @ V.T * s.sum() / s.clip(0).sum()
            gain = np.linalg.solve(B[1:, 1:] + np.diag(error[near] ** 2), B[0, 1:])
            expected[0, column] += gain @ (value - hofx[0])[near]
    stream = interpolated(keywords, metadata=metadata)
    result = cda.analyze(background, stream, solver=solver, localization=LOCALIZATIONS[name], grid=grid)
    np.testing.assert_allclose(result.analysis.t.values.reshape(expected.shape), expected, 0, 1e-8)


def test_another_components_level_is_not_taken_for_ones_own():
    air, sea = coupled_pair()
    keywords = at_grid_points(sea, 10, name="temp")[0]
    above = interpolated(keywords | {"value": 280.0 + np.arange(10)}, "above", level=2, component="air")
    below = interpolated(keywords, "below", "temp", component="sea")
    vertical = {
        "solver": "eakf",
        "localization": [WIDE, {"type": "vertical", "coordinate": "level", "support": 1}],
    }
    coupling = {"mode": "strong", "links": {"from": "above", "to": "sea", "localization": WIDE}}
    # Only the air's own localization makes its stream carry a level.
    one, other = (
        cda.analyze_coupled(
            {"air": air, "sea": sea},
            [below, above],
            components={"air": own, "sea": vertical},
            coupling=coupling,
        )["sea"].analysis.temp
        for own in (vertical, {"localization": WIDE})
    )
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("solver", ["eakf", "estkf", "denkf", "enkf", "lnetf"])
@pytest.mark.parametrize(
    ("kind", "name"), [("atmosphere", "sphum"), ("ocean", "aice"), ("land", "snodl"), ("aerosol", "dust")]
)
def test_a_filter_takes_the_localization_and_the_bounds_of_each_kind(kind, name, solver):
    background = globe(levels=1, name=name).isel(lev=0, drop=True)
    background[name] = (0.3 * (background[name] - 279.5)).clip(0, 1)
    grid = with_maps(background)
    keywords = at_grid_points(background, name=name)[0] | {"value": np.full(20, -0.2), "error": 0.1}
    stream = interpolated(keywords, variable=name, level=None, metadata={"elevation": np.full(20, 500)})
    result = cda.analyze(background, stream, kind=kind, solver=solver, grid=grid)
    seen = result.observations["obs"]
    assert result.analysis[name].min() == 0 and seen.analysis_hofx.mean() < seen.hofx.mean() / 2


def test_rotation_is_refused_where_a_field_would_be_left_behind():
    background = globe().assign(q=globe(seed=1).t, fixed=globe().t * 0)
    stream, settings = interpolated(at_grid_points(background)[0]), {"localization": GC, "rotation": {}}
    with pytest.raises(cda.InputError, match=r'pair with those of "q"\. Remove'):
        cda.analyze(background, stream, variables=["t"], **settings)
    with pytest.raises(cda.InputError, match=r'pair with those of "q"\. Remove'):
        link = {"from": "obs", "to": "air", "variables": "t"}
        cda.analyze_coupled(
            {"air": background}, [stream], components={"air": settings}, coupling={"links": link}
        )


def test_the_steps_do_to_a_programs_files_what_they_do_in_memory(tmp_path):
    steps = ["adaptive_inflation", {"type": "smoother", "lag": 2}, "rotation"]
    config = ring_case(tmp_path, 4, steps=steps)[0]
    cycle(config, {"output": tmp_path / "memory"}, model=Persistence())
    for count in (3, 4):
        cycle(config, {"output": tmp_path / "files", "cycle.model": copying(), "cycle.count": count})
    np.testing.assert_allclose(
        last_analysis(tmp_path / "files"), last_analysis(tmp_path / "memory"), 0, 1e-12
    )
    for pattern, name in (
        ("smoothed/lag2/ring/analysis*", "q"),
        ("components/ring/inflation.nc", "inflation"),
    ):
        files, memory = (
            np.vstack(
                [
                    xr.load_dataset(path)[name]
                    for found in (tmp_path / output / "cycles" / "000004").glob(pattern)
                    for path in sorted(found.rglob("*.nc")) or [found]
                ]
            )
            for output in ("files", "memory")
        )
        np.testing.assert_allclose(files, memory, 0, 1e-12)


@pytest.mark.parametrize("solver", ["enkf", "lnetf", {"type": "getkf", "vertical": {"support": 3}}])
def test_where_nothing_moves_the_smoothed_past_is_the_coupled_analysis(tmp_path, solver):
    states = dict(zip(("air", "sea"), coupled_pair(), strict=True))
    config = coupled_case(tmp_path)
    config["components"]["air"] |= {"solver": solver, "transforms": {"t": "log"}}
    config["components"]["sea"] |= {"solver": "eakf"}
    for stream in config["observations"].values():
        stream |= {"file": [], "error": 1}
    twin = {"observations": {name: {"type": "stations", "count": 9} for name in config["observations"]}}
    steps = [{"type": "smoother", "lag": 1}]
    config["cycle"] = {
        "start": "2020-01-01",
        "interval": "6h",
        "count": 2,
        "keep": 2,
        "twin": twin,
        "steps": steps,
    }
    truth = {name: state.isel(member=0, drop=True) for name, state in states.items()}
    cycle(write_config(tmp_path, config), model=Persistence(), truth=truth)
    for name, variable in (("air", "t"), ("sea", "temp")):
        first, second, smoothed = (
            xr.load_dataset(tmp_path / "out" / "cycles" / folder / name / "analysis.nc")[variable].values
            for folder in ("000001/components", "000002/components", "000002/smoothed/lag1")
        )
        np.testing.assert_allclose(smoothed, second, 0, 1e-9)
        assert np.abs(smoothed - first).max() > 0.1


@pytest.mark.parametrize("align", [False, True])
def test_values_under_the_mask_never_change_a_transformed_multiscale_analysis(align):
    background = globe()
    background["wet"] = (background.lon < 240) + 0 * background.lat
    stream = interpolated(at_grid_points(background)[0])
    solver = {"type": "multiscale", "scales": [{"smoothing": 2e6, "align": align}, {}]}
    settings = {
        "solver": solver,
        "localization": GC,
        "grid": {"mask": "wet"},
        "transforms": {"t": "log"},
        "rotation": {},
    }
    one, other = (
        cda.analyze(
            background.assign(t=background.t.where(background.wet, fill)), stream, **settings
        ).analysis.t
        for fill in (0, 999)
    )
    np.testing.assert_array_equal(one[..., :8], other[..., :8])
    assert (one[..., 8:] == 0).all() and (one[..., :8] != background.t[..., :8]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transforms": {"tt": "log"}}, 'Did you mean "t"'),
        ({"transforms": {"t": {"type": "log", "streams": "sst"}}}, 'air has no stream "sst"'),
        ({"rotation": {}}, "pair with those of sea"),
    ],
)
def test_check_finds_what_the_analysis_would_refuse(tmp_path, settings, message):
    config = coupled_case(tmp_path)
    config["components"]["air"] |= settings
    with pytest.raises(cda.InputError, match=message):
        preview(load_config(write_config(tmp_path, config)), Monitor())


def test_separate_jobs_perturb_the_observations_as_one_run_does(tmp_path):
    config = coupled_case(tmp_path)
    for settings in config["components"].values():
        settings["solver"] = "enkf"
    path = write_config(tmp_path, config)
    cda.run(path)
    split = load_config(path, {"output": tmp_path / "split"})
    for job in (observe_component, solve_component):
        for name in ("air", "sea"):
            job(split, name, Monitor())
    xr.testing.assert_equal(
        *(read_members(tmp_path / each / "sea" / "analysis") for each in ("out", "split"))
    )
