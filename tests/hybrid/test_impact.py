"""Observation impact on a linear coupled model, against a dense Kalman filter."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda import cycle
from support.cases import write_table
from support.cycling import HOURS, START, Persistence, copying, ring, ring_case

SIZE, ERROR = 6, 0.5
RANDOM = np.random.default_rng(3)
MATRIX = 0.7 * np.eye(2 * SIZE) + RANDOM.normal(size=(2 * SIZE, 2 * SIZE)) / 6
MEMBERS, TRUTH = RANDOM.normal(size=(8, 2 * SIZE)), RANDOM.normal(size=2 * SIZE)
STREAMS = {"wind": ("air", [0, 3], [0.9, -1.2]), "buoy": ("sea", [1, 2, 5], [0.3, 1.4, -0.8])}


def split(values):
    return {"air": ring(values[..., :SIZE]), "sea": ring(values[..., SIZE:])}


class Mixing:
    """Each hour mixes every point of both fluids."""

    def advance(self, states, start, end):
        whole = np.concatenate([states[name].q.values for name in ("air", "sea")], -1)
        return split(whole @ np.linalg.matrix_power(MATRIX, round((end - start) / HOURS)).T)


def run(folder, model, lead=1, twin=True, localization="none", changes=None):
    """Only the first cycle has observations, and only it is examined before the run ends."""
    observations = {}
    for name, (owner, x, value) in STREAMS.items():
        write_table(folder / f"{name}01.csv", {"x": x, "y": [0] * len(x), "value": value})
        file = str(folder / f"{name}{{time:%H}}.csv")
        observations[name] = {"file": file, "optional": True, "component": owner}
        observations[name] |= {"operator": "interpolate", "error": ERROR}
    component = {"grid": {"x": "x", "period": SIZE}, "localization": localization}
    timing = {"start": START.isoformat(), "interval": "1h", "count": 1 + lead}
    config = {
        "cycle": timing | {"steps": [{"type": "impact", "lead": lead}], "twin": {} if twin else None},
        "components": {"air": component, "sea": component},
        **{"observations": observations, "coupling": {"mode": "strong"}},
        **{"output": str(folder / "out"), "threads": 1, "report": False},
    }
    return cycle(config, changes, model=model, initial=split(MEMBERS), truth=split(TRUTH) if twin else None)


def dense_parts():
    """The background mean, and each stream's K d."""
    background = MEMBERS @ MATRIX.T
    points = [x + SIZE * (owner == "sea") for owner, places, _ in STREAMS.values() for x in places]
    h, b = np.eye(2 * SIZE)[points], np.cov(background.T)
    innovation = np.concatenate([each[2] for each in STREAMS.values()]) - h @ background.mean(0)
    columns = b @ h.T @ np.linalg.inv(h @ b @ h.T + ERROR**2 * np.eye(len(h))) * innovation
    return background.mean(0), {"wind": columns[:, :2].sum(1), "buoy": columns[:, 2:].sum(1)}


@pytest.mark.parametrize(("lead", "twin"), [(1, True), (3, True), (1, False)])
def test_efsoi_adds_up_to_the_actual_change_in_forecast_error_across_components(tmp_path, lead, twin):
    # Relaxation changes the members but not their mean, so it must not change the impact.
    relaxed = {"components.sea.inflation.rtps": 0.9}
    found = run(tmp_path, Mixing(), lead, twin, changes=relaxed)["impact"]["forecast"]
    (background, parts), model = dense_parts(), np.linalg.matrix_power(MATRIX, lead)
    before, after = model @ background, model @ (background + sum(parts.values()))
    # With no truth, the later analysis verifies. It has no observations, so it is the forecast.
    verifying = model @ MATRIX @ TRUTH if twin else after
    for name, own in (("air", slice(SIZE)), ("sea", slice(SIZE, None))):
        actual = np.mean((after - verifying)[own] ** 2 - (before - verifying)[own] ** 2)
        assert found[name]["q"]["total"] == pytest.approx(actual, rel=1e-9)
        assert sum(found[name]["q"]["streams"].values()) == pytest.approx(actual, rel=1e-9)
        for stream, part in parts.items():
            expected = np.mean(((model @ part) * (after + before - 2 * verifying))[own])
            assert found[name]["q"]["streams"][stream] == pytest.approx(expected, rel=1e-9)


def test_the_impact_on_the_analysis_is_each_streams_part_of_the_kalman_increment(tmp_path):
    summary = run(tmp_path, Mixing(), 0, changes={"report": True})
    (background, parts), found = dense_parts(), summary["impact"]
    increment = sum(parts.values())
    errors = 2 * (background - MATRIX @ TRUTH) + increment
    for stream, part in parts.items():
        for measure, direction in (("increment", increment), ("analysis", errors)):
            assert found[measure]["sea"]["q"]["streams"][stream] == pytest.approx(
                (part * direction)[SIZE:].mean()
            )
    before = np.array(STREAMS["wind"][2]) - background[[0, 3]]
    assert found["fit"]["wind"] == pytest.approx(
        ((before - increment[[0, 3]]) ** 2 - before**2).sum() / ERROR**2
    )
    assert "forecast" not in found
    assert "Part in the mean square increment" in (tmp_path / "out/report.html").read_text()


def test_under_persistence_efsoi_is_exact_with_localization_too(tmp_path):
    localization = {"type": "gaspari_cohn", "support": 3}
    found = run(tmp_path, Persistence(), localization=localization)["impact"]["forecast"]["sea"]["q"]
    analysis = xr.load_dataset(tmp_path / "out/cycles/000002/components/sea/analysis.nc").q.values
    errors = np.square([analysis.mean(0), MEMBERS[:, SIZE:].mean(0)] - TRUTH[SIZE:]).mean(1)
    assert sum(found["streams"].values()) == pytest.approx(errors[0] - errors[1], rel=1e-9)
    assert all(found["streams"].values())


def test_a_stream_has_no_impact_where_it_is_not_linked(tmp_path):
    entry = run(tmp_path, Persistence(), changes={"coupling.mode": "weak"})["impact"]["forecast"]["sea"]["q"]
    assert entry["streams"] == {"buoy": pytest.approx(entry["total"])}


def test_a_resumed_command_gives_the_impact_of_a_model_in_memory(tmp_path):
    config, *_ = ring_case(tmp_path, 2, steps=["impact"])
    whole = cycle(config, model=Persistence())["impact"]
    for count in (1, 2):
        changes = {"cycle.model": copying(), "cycle.count": count, "output": str(tmp_path / "files")}
        resumed = cycle(config, changes)["impact"]
    assert resumed["forecast"]["ring"]["q"]["streams"] == pytest.approx(
        whole["forecast"]["ring"]["q"]["streams"]
    )


def test_an_analysis_tells_how_far_each_streams_misfit_fell(tmp_path):
    config, members, _ = ring_case(tmp_path)
    write_table(tmp_path / "one.csv", {"x": [2], "y": [0], "value": [3.0]})
    del config["cycle"]
    summary = cda.run(config, {"observations.q.file": str(tmp_path / "one.csv")})
    left = ERROR**2 / (ERROR**2 + members[:, 2].var(ddof=1))
    assert summary["observations"]["q"]["impact"] == pytest.approx(
        (left**2 - 1) * (3 - members[:, 2].mean()) ** 2 / ERROR**2
    )


def test_beside_a_strongly_coupled_ensemble_the_control_takes_its_own_components_streams(tmp_path):
    solver = {"type": "var", "background_error": "ensemble", "tolerance": 1e-12}
    control = {"type": "control", "components": {"air": {"solver": None}, "sea": {"solver": solver}}}
    found = run(tmp_path, Mixing(), 0, changes={"cycle.steps": [{"type": "impact", "lead": 0}, control]})
    (background, parts), (_, places, values) = dense_parts(), STREAMS["buoy"]
    b, sea = np.cov((MEMBERS @ MATRIX.T)[:, SIZE:].T)[:, places], background[SIZE:]
    expected = {
        "air": (background + sum(parts.values()))[:SIZE],
        "sea": sea + b @ np.linalg.solve(b[places] + ERROR**2 * np.eye(3), values - sea[places]),
    }
    for (name, state), truth in zip(expected.items(), np.split(MATRIX @ TRUTH, 2), strict=True):
        error = np.sqrt(np.square(state - truth).mean())
        assert found["scores"]["control_analysis"][f"{name}.q"] == pytest.approx(error)
        assert found["scores"]["analysis"][f"{name}.q"] == pytest.approx(error)
