"""Operators as a user meets them: with units, quality control, partners and a solver."""

import numpy as np
import pytest

import coupledda as cda
from support.observing import depths, hectopascals, uniform

PLACE = {"lon": 200.25, "lat": 10.5}


def test_a_shallow_sample_in_kelvin_corrects_a_sea_in_celsius():
    sea = uniform(depths([5, 15]), thetao=([[19, 9], [21, 11]], "degC"))
    buoy = cda.Observations(
        "buoy", **PLACE, value=296.15, error=1, units="K", metadata={"depth": 0.5}, operator="interpolate"
    )
    result = cda.analyze(sea, buoy, localization="none")
    np.testing.assert_allclose(result.increment.thetao, 3 * 2 / (2 + 1))


def test_an_offset_in_sea_level_changes_nothing_though_an_outlier_is_rejected():
    sea = uniform(ssh=(0, "m"))
    sea.ssh[0, :, 0], sea.ssh[1, :, 1] = 0.2, 0.3

    def increment(values):
        settings = {"error": 0.1, "operator": "adt", "qc": [{"type": "bounds", "max": 50}]}
        track = cda.Observations(
            "adt", lon=[200, 201, 200.5][: len(values)], lat=10, value=values, **settings
        )
        return cda.analyze(sea, track, localization="none").increment.ssh

    assert np.abs(increment([0.1, -0.1])).max() > 0.01
    np.testing.assert_allclose(increment([7.1, 6.9, 99]), increment([0.1, -0.1]), atol=1e-12)


def test_the_getkf_removes_the_offset_in_sea_level_as_the_letkf_does():
    sea = uniform(depths([5, 15]), thetao=([[19, 9], [21, 11]], "degC"), ssh=(0, "m"))
    sea.ssh[0, :, 0], sea.ssh[1, :, 1] = 0.2, 0.5
    track = cda.Observations("adt", lon=[200, 201], lat=10, value=[7.1, 6.9], error=0.1, operator="adt")
    whole_column = {"type": "getkf", "vertical": {"coordinate": "level", "support": 1e9}}
    plain, modulated = (
        cda.analyze(sea, track, solver=solver, localization="none").analysis
        for solver in ("letkf", whole_column)
    )
    np.testing.assert_allclose(modulated.thetao, plain.thetao, atol=1e-9)


def test_optical_depth_is_assimilated_in_its_logarithm():
    haze = uniform(tau=([[0.09], [0.39]],))
    operator = {"type": "aod", "variable": "tau", "log_offset": 0.01}
    seen = cda.Observations("aod", **PLACE, value=0.29, error=0.06, operator=operator)
    gain = (0.3 * np.log(4) / 2) / (np.log(4) ** 2 / 2 + 0.2**2)
    np.testing.assert_allclose(cda.analyze(haze, seen, localization="none").increment.tau, gain * np.log(1.5))


def test_a_surface_channel_corrects_the_sea_beneath():
    air = uniform(hectopascals([500, 900]), t=([250, 250], "K", "air_temperature"))
    sea = uniform(sst=([[25.85], [27.85]], "degC"))
    operator = {"type": "surface_channel", "surface_component": "sea", "transmittance": 0.5}
    channel = cda.Observations("channel", **PLACE, value=276, error=1, component="air", operator=operator)
    results = cda.analyze_coupled(
        {"air": air, "sea": sea},
        [channel],
        components={name: {"localization": "none"} for name in ("air", "sea")},
        coupling={"mode": "strong"},
    )
    np.testing.assert_allclose(results["sea"].increment.sst, 0.5 * 2 / (0.25 * 2 + 1))


def test_snow_cover_is_assimilated_as_depth():
    land = uniform(snow_depth=(20, "mm"), swe=(4, "mm")).isel(member=0)
    cover = cda.Observations("ims", **PLACE, value=[1, 7], error=80, operator="snow_depth_from_cover")
    solver = {"type": "letkf_oi", "background_error": 30}
    result = cda.analyze(land, cover, solver=solver, variables=["snow_depth"], localization="none")
    innovation = 40 * np.arctanh(0.95) - 20
    assert result.increment.snow_depth.to_numpy() == pytest.approx(innovation * 30**2 / (30**2 + 80**2))
    assert result.observations["ims"].oman[0] == pytest.approx(innovation * 80**2 / (30**2 + 80**2))
