"""A JEDI observer's output feeds our solvers. The observer here is simulated, from JEDI's equations."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import coupledda as cda
from support import dense
from support.cases import column_distances, flat, globe, read_members, taper, write_members
from support.jedi import JEDI_MISSING, write_observations

LEVELS, MEMBERS, COUNT, SUPPORT = 12, 6, 60, 8
GETKF = {"type": "getkf", "vertical": {"support": SUPPORT, "retained_variance": 0.9}}


def modulation_vectors(support=SUPPORT):
    levels = np.arange(LEVELS)
    variance, vectors = np.linalg.eigh(taper(abs(levels - levels[:, None]) / support))
    share = np.cumsum(variance[::-1]) / variance.sum()
    count = np.searchsorted(share, 0.9) + 1
    return vectors.T[::-1][:count] * np.sqrt(variance[::-1][:count, None] / share[count - 1])


class Observer:
    """Writes the members, and what an observer with these vectors writes of radiances or of a sonde."""

    def __init__(self, folder, vectors, radiances=True, count=COUNT, order=slice(None)):
        random = np.random.default_rng(4)
        self.folder, self.vectors, self.background = folder, vectors, globe(MEMBERS, LEVELS)
        write_members(self.background, folder / "atm")
        self.state = flat(self.background)[order]
        place = random.choice(self.state.shape[2], count, replace=False)
        lon, lat = (each.ravel()[place] for each in np.meshgrid(self.background.lon, self.background.lat))
        if radiances:
            weights = np.exp(-(((np.arange(LEVELS) - np.array([[1.0], [4], [9]])) / 1.5) ** 2))
            weights = np.broadcast_to(weights / weights.sum(1, keepdims=True), (count, 3, LEVELS))
            metadata = {"height": np.full(count, 8e5)}
        else:
            level = random.integers(LEVELS, size=count)
            weights, metadata = (
                np.eye(LEVELS)[level, None],
                {"pressure": 100 * self.background.lev.values[level]},
            )

        def simulate(states):
            linear = np.einsum("ocl,...lo->...oc", weights, states[..., place])
            return linear + 0.01 * (linear - 280) ** 2

        mean = self.state.mean(0)
        self.modulated_state = vectors[:, None, :, None] * (self.state - mean)
        hofx, modulated = simulate(self.state), simulate(mean + self.modulated_state)
        value, kept = hofx.mean(0) + random.normal(size=hofx.shape[1:]), random.random(hofx.shape[1:]) > 0.2
        groups = {
            "ObsValue": np.where(kept, value, value + 50),
            "ObsError": np.where(kept, 0.5, JEDI_MISSING),
            **{f"hofx0_{n + 1}": each for n, each in enumerate(hofx)},
            **{f"hofxm0_{k + 1}_{n + 1}": modulated[k, n] for k, n in np.ndindex(modulated.shape[:2])},
        }
        groups = {name: each if radiances else each[:, 0] for name, each in groups.items()}
        channels = [5, 7, 9] if radiances else None
        write_observations(folder / "hofx.nc", "tb", lon, lat, "2020-03-01", groups, metadata, None, channels)
        self.kept, self.value, self.hofx = kept.ravel(), value[kept], hofx[:, kept]
        self.modulated = modulated[:, :, kept] - self.hofx.mean(0)
        positions = {"lon": lon[np.nonzero(kept)[0]], "lat": lat[np.nonzero(kept)[0]]}
        self.weights = taper(column_distances(self.background, positions) / 6000e3)

    def analyse(self, solver, **component):
        localization = {"type": "gaspari_cohn", "support": "6000 km"}
        component |= {"background": str(self.folder / "atm/mem*.nc"), "localization": localization}
        cda.run(
            {
                "components": {"air": {**component, "solver": solver}},
                "observations": {"tb": {"file": str(self.folder / "hofx.nc")}},
                "output": str(self.folder / "out"),
                "report": False,
            }
        )
        return flat(read_members(self.folder / "out/air/analysis"))

    def getkf(self):
        """The gain form, with the observer's own vectors on both sides."""
        yz, y = self.modulated.reshape(-1, len(self.value)), self.hofx - self.hofx.mean(0)
        z, analysis = self.modulated_state.reshape(len(yz), LEVELS, -1), self.state.copy()
        for column, weight in enumerate(self.weights):
            weighted = yz * weight / 0.5**2 / (MEMBERS - 1)
            gamma, c = np.linalg.eigh(weighted @ yz.T)
            shift = (c / (gamma + 1)) @ c.T @ weighted @ (self.value - self.hofx.mean(0))
            shrink = (c / (gamma + 1 + np.sqrt(gamma + 1))) @ c.T @ weighted @ y.T
            analysis[..., column] += (shift[:, None] - shrink).T @ z[..., column]
        return analysis


@pytest.mark.parametrize("order", [[1, 2, 3, 4, 5, 6], [3, 1, 2, 6, 5, 4]])
def test_the_letkf_takes_hofx_by_position_and_leaves_out_what_has_no_error(tmp_path, order):
    seen = Observer(tmp_path, modulation_vectors(), order=np.subtract(order, 1))
    expected = dense.letkf(seen.state, seen.hofx, seen.value, 0.5, seen.weights)
    assert_allclose(seen.analyse("letkf", members=order)[np.subtract(order, 1)], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("radiances", [True, False])
@pytest.mark.parametrize("signs", [[1, 1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, -1]])
def test_the_getkf_is_jedis_whichever_signs_the_observers_vectors_had(tmp_path, radiances, signs):
    seen = Observer(tmp_path, modulation_vectors() * np.array(signs)[:, None], radiances)
    assert_allclose(seen.analyse(GETKF), seen.getkf(), rtol=0, atol=1e-9)


def test_vectors_that_are_not_ours_are_refused_until_they_are_given(tmp_path):
    seen = Observer(tmp_path, modulation_vectors()[[3, 2, 0, 1]])
    with pytest.raises(cda.InputError, match=r"observations\.tb: .*cannot be matched.*vertical: \{file"):
        seen.analyse(GETKF)
    xr.Dataset({"modulation": (("vector", "level"), seen.vectors)}).to_netcdf(tmp_path / "vectors.nc")
    given = {"type": "getkf", "vertical": {"file": str(tmp_path / "vectors.nc")}}
    assert_allclose(seen.analyse(given), seen.getkf(), rtol=0, atol=1e-9)


def test_one_radiance_cannot_tell_the_signs(tmp_path):
    with pytest.raises(cda.InputError, match="too small to tell"):
        Observer(tmp_path, modulation_vectors(), count=1).analyse(GETKF)


def test_our_file_has_the_groups_that_jedis_tools_read(tmp_path):
    seen = Observer(tmp_path, modulation_vectors())
    seen.analyse("letkf")
    with netCDF4.Dataset(tmp_path / "out/observations/tb.nc") as file:
        read = {name: group["tb"][:] for name, group in file.groups.items() if "tb" in group.variables}
    for step, departure in enumerate(["ombg", "oman"]):
        assert_array_equal(read[f"EffectiveQC{step}"] == 0, seen.kept)
        assert_array_equal(read[f"EffectiveError{step}"].mask, ~seen.kept)
        mean = np.mean([read[f"hofx{step}_{n + 1}"][seen.kept] for n in range(MEMBERS)], 0)
        assert_allclose(read[f"hofx_y_mean_xb{step}"][seen.kept], mean)
        assert_allclose(read[departure][seen.kept], seen.value - mean, atol=1e-10)
    assert read["oman"][seen.kept].std() < read["ombg"][seen.kept].std()
