"""The single-observation experiment, and the learned localization."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from support.cases import (
    at_grid_points,
    column_distances,
    coupled_case,
    coupled_pair,
    flat,
    taper,
    write_members,
    write_table,
)


@pytest.mark.parametrize(
    "what", [{"stream": "t2m"}, {"variable": "t", "component": "air", "metadata": {"pressure": 1e5}}]
)
def test_a_single_observation_increment_is_its_closed_form_in_every_component(tmp_path, what):
    coupled_case(tmp_path, report=True)
    air, sea = coupled_pair()
    summary = cda.single_obs(tmp_path / "config.yaml", lon=90, lat=15, innovation=1.5, error=0.7, **what)
    y = air.t.sel(lon=90, lat=15).values[:, 0]
    for name, state, variable in (("air", air, "t"), ("sea", sea, "temp")):
        weight = taper(column_distances(state, {"lon": 90, "lat": 15})[:, 0] / 3e6)
        covariance = np.tensordot(y - y.mean(), flat(state, variable), 1) / 9
        expected = 1.5 * weight * covariance / (weight * y.var(ddof=1) + 0.7**2)
        found = xr.load_dataset(tmp_path / f"out-single-obs/{name}/increment.nc")[variable].values
        np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=0, atol=1e-9)
        profile = summary["single_observation"]["profiles"][name][variable]["increment"]
        np.testing.assert_allclose(profile, expected[:, weight.argmax()], rtol=0, atol=1e-9)
    assert "Profiles" in (tmp_path / "out-single-obs/report.html").read_text()


def test_a_single_observation_outside_the_column_is_an_error(tmp_path):
    coupled_case(tmp_path)
    with pytest.raises(cda.InputError, match="rejected: outside_column"):
        cda.single_obs(
            tmp_path / "config.yaml",
            lon=0,
            lat=0,
            innovation=1,
            error=1,
            variable="temp",
            component="sea",
            metadata={"depth": 5000},
        )


def write_archive(folder, seed):
    """The top two ocean levels share 64% of their variance with the air; the deeper two share none."""
    coupled_case(folder)
    air, sea = coupled_pair(20, seed)
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(20, 1, 1, 1))
    air["t"][:] = 280 + common
    shared = np.array([0.8, 0.8, 0, 0])[:, None, None]
    sea["temp"][:] = 280 + shared * common + np.sqrt(1 - shared**2) * rng.normal(size=sea.temp.shape)
    write_members(air, folder / "air")
    write_members(sea, folder / "sea")
    write_table(folder / "t2m.csv", at_grid_points(air, 40)[0])
    return folder / "config.yaml"


def test_a_learned_link_survives_only_where_the_archive_shows_correlation(tmp_path):
    archive = [write_archive(tmp_path / str(seed), seed) for seed in range(6)]
    table = cda.learn_localization(
        archive, stream="t2m", to="sea", variable="temp", support="5000 km", output=tmp_path / "learned.json"
    )
    np.testing.assert_allclose(table.mean(1), [0.64, 0.64, 0, 0], atol=0.08)
    link = {"from": "t2m", "to": "sea", "localization": {"type": "learned", "file": "../learned.json"}}
    cda.run(archive[0], {"coupling.links": [link], "observations.sst.passive": True})
    increment = xr.load_dataset(tmp_path / "0/out/sea/increment.nc").temp.values
    assert increment[:2].all()
    assert not increment[2:].any()


def test_a_file_that_is_not_a_learned_table_is_refused(tmp_path):
    coupled_case(tmp_path)
    with pytest.raises(cda.InputError, match=r"sst\.csv is not a file that `coupledda learn` wrote"):
        cda.run(
            tmp_path / "config.yaml", {"components.sea.localization": {"type": "learned", "file": "sst.csv"}}
        )
