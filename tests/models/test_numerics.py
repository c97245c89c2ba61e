from dataclasses import replace

import numpy as np
import pytest

from coupledda.models import aerosol, atmosphere, land, ocean
from coupledda.models.channel import INSIDE, padded
from coupledda.models.mesh import DAY, HOUR, Mesh, coriolis, gather, interpolate, single
from coupledda.models.transport import transport

MESH = Mesh(0, 30, 1, 1, 48, 16)


def unforced(channel):
    return replace(channel, basic_profile=0 * channel.basic_profile, drag=0 * channel.drag, smoothing=0.0)


def test_without_forcing_the_flow_changes_and_its_energy_does_not():
    channel, mesh = unforced(atmosphere.CHANNEL), atmosphere.MESH
    random = np.random.default_rng(0)
    psi = padded(np.array([8e6 * mesh.bump(*random.normal((-75, 44), (8, 2)), 12, 6) for _ in range(9)]))
    mass = np.array([0.5, *[1] * 7, 0.5])[:, None, None]

    def energy(psi):
        return -(mass * psi * (channel.vorticity(psi) + channel.stretch(psi)))[INSIDE].sum()

    later = psi
    for _ in range(200):
        later = channel.advance(later, 0 * psi, HOUR / 4)
    assert (later - psi).std() > 0.5 * psi.std()
    assert energy(later) == pytest.approx(energy(psi), rel=1e-3)


def test_a_rossby_wave_travels_at_its_analytic_speed():
    channel, mesh = unforced(ocean.CHANNEL), ocean.MESH
    k, across = 4 * np.pi / (mesh.nx * mesh.dx), np.pi / ((mesh.ny + 1) * mesh.dy)
    x, y = mesh.dx * np.arange(mesh.nx), mesh.dy * np.arange(1, mesh.ny + 1)[:, None]
    beta = (coriolis(36.5) - coriolis(35.5)) / 111195

    def wave(seconds):
        return padded(
            np.array([np.sin(across * y) * np.cos(k * x + beta * k / (k**2 + across**2) * seconds)] * 2)
        )

    psi = wave(0)
    for _ in range(32):
        psi = channel.advance(psi, 0 * psi, 6 * HOUR)
    # β varies across the channel and bends the crests, so compare the mode's own amplitude and phase.
    mode = np.sin(across * y) * np.exp(-1j * k * x)
    got, exact, start = ((each[INSIDE] * mode).sum() for each in (psi, wave(8 * DAY), wave(0)))
    assert abs(exact / start - 1) > 1
    assert abs(got / exact - 1) < 0.02


def test_a_tracer_goes_round_the_channel_and_returns():
    start = single(MESH.bump(24, 38, 6, 4))
    tracers = start[None, None].copy()
    corners = -MESH.dy * np.arange(MESH.ny + 1.0)[None, :, None].repeat(MESH.nx + 1, axis=2)
    transport(tracers, corners, MESH, 12 * MESH.dx)
    np.testing.assert_allclose(tracers[0, 0], np.roll(start, 12, axis=1), atol=0.02)
    transport(tracers, corners, MESH, 36 * MESH.dx)
    np.testing.assert_allclose(tracers[0, 0], start, atol=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_transport_keeps_mass_bounds_and_uniformity(seed):
    random, nodes = np.random.default_rng(seed), MESH.grown(0.5)
    eddies = sum(random.normal(0, 1e7) * nodes.bump(random.uniform(10, 38), 38, 4, 3) for _ in range(4))
    start = single([random.random((1, *MESH.shape)) > 0.5, np.ones((1, *MESH.shape))])
    tracers = start.copy()
    transport(tracers, eddies[None], MESH, DAY)
    assert abs(tracers[0] - start[0]).mean() > 0.1
    assert tracers[0].sum(dtype=float) == pytest.approx(start[0].sum(), rel=1e-5)
    assert -1e-6 <= tracers[0].min() <= tracers[0].max() <= 1 + 1e-5
    np.testing.assert_allclose(tracers[1], 1, atol=1e-4)


@pytest.mark.parametrize("mesh", [ocean.MESH, land.MESH])
def test_a_flux_keeps_its_integral_on_the_atmospheres_mesh(mesh):
    flux, air = np.random.default_rng(0).random(mesh.shape), atmosphere.MESH
    assert gather(flux, mesh, air).sum() * air.dx * air.dy == pytest.approx(flux.sum() * mesh.dx * mesh.dy)


def test_interpolation_is_exact_for_a_plane():
    source, target = atmosphere.MESH.grown(1), aerosol.MESH
    result = interpolate(source.lon + 2 * source.lat[:, None], source, target)
    np.testing.assert_allclose(result, target.lon + 2 * target.lat[:, None], atol=1e-4)
