from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from coupledda.models import aerosol, atmosphere, exchange, land, ocean
from coupledda.models.base import DEFAULT_TIME
from coupledda.models.mesh import HOUR

STEP = 6 * HOUR
CALM = np.zeros(atmosphere.MESH.shape, np.float32)
STILL = ocean.Forcing(*[np.zeros(ocean.MESH.shape, np.float32)] * 4)


@pytest.fixture
def fields(state):
    return {
        part.schema().name: part.schema().unpack(state[part.schema().name])[0]
        for part in (atmosphere, ocean, land, aerosol)
    }


@pytest.fixture
def weather(fields):
    return atmosphere.step(fields["atmosphere"], CALM, STEP)[1]


def content(change):
    return np.tensordot(ocean.THICKNESS.astype(float), change, 1)


def test_the_heat_that_the_air_is_given_is_what_the_sea_loses(fields, monkeypatch):
    given, step = [], atmosphere.step
    monkeypatch.setattr(
        atmosphere, "step", lambda air, flux, dt: given.append(flux) or step(air, given[0], dt)
    )
    # A cold outbreak; the second run has the same weather, but its sea is insulated.
    pair = {
        "atmosphere": fields["atmosphere"] | {"t": fields["atmosphere"]["t"] - 5},
        "ocean": fields["ocean"],
    }
    coupled = exchange.step(pair, DEFAULT_TIME, STEP)["ocean"]
    monkeypatch.setattr(exchange, "_HEAT_TRANSFER", 0.0)
    insulated = exchange.step(pair, DEFAULT_TIME, STEP)["ocean"]
    lost = (
        ocean.HEAT_CAPACITY
        * content(insulated["temp"] - coupled["temp"]).sum()
        * ocean.MESH.dx
        * ocean.MESH.dy
    )
    assert lost > 0
    assert given[0].sum() * atmosphere.MESH.dx * atmosphere.MESH.dy * STEP == pytest.approx(lost, rel=2e-3)


def test_surface_heat_warms_the_lowest_air_most(fields):
    flux = np.float32(200 * atmosphere.MESH.bump(-60, 44, 25, 12))
    heated, plain = (atmosphere.step(fields["atmosphere"], each, STEP)[0]["t"] for each in (flux, CALM))
    warming = (heated - plain).mean(axis=(1, 2))
    assert warming.argmax() == 0
    # Ascent spends part of the heat.
    assert 0.5 < warming[0] / (flux.mean() * STEP * 9.81 / (1004 * 1e4)) < 1


def test_rain_dilutes_the_salt_by_its_mass(fields):
    wet = ocean.step(fields["ocean"], replace(STILL, fresh_water=STILL.heat + 1e-3), STEP)
    change = content(wet["salt"] - ocean.step(fields["ocean"], STILL, STEP)["salt"])
    np.testing.assert_allclose(change, -35 * 1e-3 * STEP / 1025, rtol=2e-3)


def test_wind_stress_spins_up_the_upper_layer():
    change = np.zeros((2, ocean.MESH.ny + 2, ocean.MESH.nx + 2), np.float32)
    sea = ocean.cold_start(np.random.default_rng(0))
    curl = np.float32(1e-5 * ocean.MESH.bump(-60, 40, 2, 2))
    forced, free = (ocean.step(sea, each, STEP) for each in (replace(STILL, stress_curl=curl), STILL))
    change[0, 1:-1, 1:-1] = (forced["ssh"] - free["ssh"]) * 9.81 / 8.572e-5
    change[1, 1:-1, 1:-1] = (forced["pbot"] - free["pbot"]) / (1025 * 8.572e-5)
    spin = np.tensordot([800, 3200], ocean.CHANNEL.vorticity(change), 1)[1:-1, 1:-1]
    assert spin[curl > 5e-6].mean() == pytest.approx(curl[curl > 5e-6].mean() * STEP / 1025, rel=0.1)


def test_aerosol_mass_changes_only_by_sources_and_sinks(fields, weather, monkeypatch):
    def mass(of):
        return np.array([(of[name] * of["delp"] / 9.81).sum(dtype=float) for name in aerosol.SPECIES])

    monkeypatch.setattr(aerosol, "_DEPOSITION", 0 * aerosol._DEPOSITION)
    monkeypatch.setattr(aerosol, "_vertical_exchange", aerosol._vertical_exchange.__wrapped__)
    dry = replace(weather, precipitation=CALM, u=CALM + 8, v=CALM)
    emitted = aerosol.emission(np.full(aerosol.MESH.shape, 8.0)).sum(axis=(1, 2)) * STEP
    after = mass(aerosol.step(fields["aerosol"], dry, STEP))
    np.testing.assert_allclose(after - mass(fields["aerosol"]), emitted, rtol=1e-3)
    assert (
        mass(aerosol.step(fields["aerosol"], replace(dry, precipitation=CALM + 1e-4), STEP)) < 0.95 * after
    ).all()


def test_snow_gathers_in_the_cold_and_melts_in_summer(fields, weather):
    on_land = land.schema().coordinates["mask"].values == 1
    height = land.schema().coordinates["elevation"].values[on_land]
    storm = replace(weather, temperature=CALM + 260, precipitation=CALM + 1e-4, u=CALM, v=CALM)
    snow = fields["land"]["snow_depth"]
    gained = (land.step(fields["land"], storm, DEFAULT_TIME, STEP)["snow_depth"] - snow)[on_land]
    np.testing.assert_allclose(gained, 1e-4 * STEP / 250 * (1 + height / 3000), rtol=1e-3)
    thaw = land.step(fields["land"], replace(storm, temperature=CALM + 285), datetime(2020, 7, 1), STEP)
    assert (thaw["snow_depth"][on_land] <= np.maximum(snow[on_land] - 0.01, 0)).all()
