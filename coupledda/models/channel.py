"""Layered quasi-geostrophic flow in a periodic channel: the dynamics of both fluids.

    ∂q/∂t + J(ψ, q) = forcing − r ∇²ψ′ − ν ∇⁴q′,        q = ∇²ψ + s(y) S ψ + f(y)

S couples the layers. A prime is the departure from a zonal basic state, and vanishes on the walls.
Arrays (layer, y, x) are padded by a wall row at each end of y and a periodic copy at each end of x.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.errors import InputError
from coupledda.models.mesh import Mesh, coriolis, single

INSIDE = (..., slice(1, -1), slice(1, -1))
_COURANT = 1.7  # the three-stage scheme is stable up to √3
_MOST_STEPS = 200


def combine(weights: Array, layers: Array) -> Array:
    """Apply a matrix along the first axis."""
    return np.asarray(weights @ layers.reshape(len(layers), -1)).reshape(-1, *layers.shape[1:])


def padded(inside: Array) -> Array:
    """Add walls of zero and the periodic copies."""
    layers, ny, nx = inside.shape
    whole = np.empty((layers, ny + 2, nx + 2), np.float32)
    whole[INSIDE] = inside
    _close(whole)
    return whole


@dataclass(frozen=True, eq=False)
class Channel:
    """A fluid. Its methods take and return the padded departure ψ′, unless they say otherwise."""

    mesh: Mesh
    stretching: Array  # S (layer, layer), 1/m²
    stretching_scale: Array  # s (y + 2,)
    basic_profile: Array  # ψ of the basic state (layer, y + 2)
    drag: Array  # r (layer,), 1/s
    smoothing: float  # the rate at which ν damps the shortest wave, 1/s

    @cached_property
    def basic(self) -> Array:
        """The padded ψ of the basic state."""
        return single(np.repeat(self.basic_profile[..., None], self.mesh.nx + 2, axis=2))

    def velocities(self, whole: Array) -> tuple[Array, Array]:
        """u = −∂ψ/∂y and v = ∂ψ/∂x inside the padding, of any padded streamfunction."""
        u = (whole[:, :-2, 1:-1] - whole[:, 2:, 1:-1]) * (0.5 / self.mesh.dy)
        v = (whole[:, 1:-1, 2:] - whole[:, 1:-1, :-2]) * (0.5 / self.mesh.dx)
        return u, v

    def vorticity(self, psi: Array) -> Array:
        """∇²ψ′."""
        result = np.empty_like(psi)
        _laplacian(psi, self.mesh.dx, self.mesh.dy, result)
        return result

    def stretch(self, psi: Array) -> Array:
        """s S ψ′: the part of q′ that temperature or layer thickness carries."""
        return np.asarray(combine(single(self.stretching), psi) * single(self.stretching_scale)[:, None])

    def balance(self, psi: Array, extra_u: Array, extra_v: Array) -> Array:
        """Go halfway from the mass field's ψ′ to that of the velocities, which exceed its own by `extra`.

        This keeps all of a geostrophic increment, half of one to mass or velocity alone, and no divergence.
        """
        curl = np.zeros_like(psi)
        curl[INSIDE] = self.velocities(padded(extra_u))[0] + self.velocities(padded(extra_v))[1]
        return np.asarray(psi + 0.5 * _invert(curl, *self._poisson))

    def advance(self, psi: Array, forcing: Array, seconds: float) -> Array:
        """Integrate under a steady source of q, in as many steps as the flow's speed asks for."""
        dx, dy = self.mesh.dx, self.mesh.dy
        needed = seconds * max(_crossing_rate(psi + self.basic) / (dx * dy * _COURANT), self.smoothing)
        if not needed < _MOST_STEPS:
            raise InputError(
                "The flow is far too fast for the model. Check the units and size of the increments."
            )
        steps = max(1, math.ceil(needed))
        viscosity = self.smoothing / (4 / dx**2 + 4 / dy**2) ** 2
        q = self.vorticity(psi) + self.stretch(psi)
        sources = (forcing, single(self.drag), viscosity)
        return _integrate(
            psi, q, self.basic, self._basic_pv, *sources, dx, dy, seconds / steps, steps, self._solver
        )

    @cached_property
    def _basic_pv(self) -> Array:
        curvature = np.pad(np.diff(self.basic_profile, 2), ((0, 0), (1, 1)), "edge") / self.mesh.dy**2
        q = curvature + self.stretching_scale * (self.stretching @ self.basic_profile)
        q += coriolis(self.mesh.grown(1).lat)
        return single(np.broadcast_to(q[..., None], self.basic.shape))

    @cached_property
    def _solver(self) -> tuple[Array, ...]:
        return self._factorize(self.stretching)

    @cached_property
    def _poisson(self) -> tuple[Array, ...]:
        return self._factorize(np.zeros_like(self.stretching))

    def _factorize(self, stretching: Array) -> tuple[Array, ...]:
        """Vertical modes and zonal waves leave one tridiagonal system in y for each pair of them."""
        nx, dx, dy = self.mesh.nx, self.mesh.dx, self.mesh.dy
        eigenvalues, modes = (each.real for each in np.linalg.eig(stretching))
        phase = 2 * np.pi * np.outer(np.arange(nx), np.arange(-1, nx + 1)) / nx
        waves = (np.cos(phase) + np.sin(phase)) / np.sqrt(nx)  # Hartley's basis: real and orthonormal
        to_waves = waves.T * dy**2
        to_waves[[0, -1]] = 0
        zonal = (2 * np.sin(np.pi * np.arange(nx) / nx) / dx) ** 2
        diagonal = dy**2 * (np.outer(eigenvalues, self.stretching_scale)[..., None] - zonal) - 2
        pivots = np.zeros_like(diagonal)
        for j in range(1, self.mesh.ny + 1):
            pivots[:, j] = 1 / (diagonal[:, j] - pivots[:, j - 1])
        return tuple(map(single, (np.linalg.inv(modes), to_waves, pivots, waves, modes)))


@kernel
def _close(a: Array) -> None:
    for k in range(a.shape[0]):
        for i in range(a.shape[2]):
            a[k, 0, i] = a[k, -1, i] = 0
        for j in range(a.shape[1]):
            a[k, j, 0], a[k, j, -1] = a[k, j, -2], a[k, j, 1]


# The stencils run over flattened arrays, as one long loop that vectorises; `_close` mends the padding.
@kernel
def _rows(a: Array) -> tuple[Array, Array, Array]:
    """Flat views in which [i + 1] is south of, at, and north of the same point."""
    flat, width = a.ravel(), a.shape[2]
    return flat, flat[width:], flat[2 * width :]


@kernel
def _crossing_rate(psi: Array) -> float:
    """The largest |u| dy + |v| dx."""
    largest = np.float32(0)
    for k in range(psi.shape[0]):
        for j in range(psi.shape[1] - 2):
            for i in range(psi.shape[2] - 2):
                across = abs(psi[k, j + 2, i + 1] - psi[k, j, i + 1])
                largest = max(largest, across + abs(psi[k, j + 1, i + 2] - psi[k, j + 1, i]))
    return float(largest / 2)


@kernel
def _laplacian(a: Array, dx: float, dy: float, result: Array) -> None:
    south, here, north = _rows(a)
    out = _rows(result)[1]
    cx, cy = np.float32(1 / dx**2), np.float32(1 / dy**2)
    for i in range(len(north) - 2):
        twice = here[i + 1] + here[i + 1]
        out[i + 1] = cx * (here[i] + here[i + 2] - twice) + cy * (south[i + 1] + north[i + 1] - twice)
    _close(result)


@kernel
def _jacobian(psi: Array, q: Array, result: Array) -> None:
    """12 dx dy J(ψ, q) in the form of Arakawa (1966), which conserves energy."""
    ps, p, pn = _rows(psi)
    qs, qc, qn = _rows(q)
    out = _rows(result)[1]
    for w in range(len(pn) - 2):
        c, e = w + 1, w + 2
        out[c] = (
            (p[e] - p[w]) * (qn[c] - qs[c])
            - (pn[c] - ps[c]) * (qc[e] - qc[w])
            + (p[e] - pn[c]) * (qn[e] - qc[c])
            + (pn[c] - p[w]) * (qn[w] - qc[c])
            + (p[w] - ps[c]) * (qs[w] - qc[c])
            + (ps[c] - p[e]) * (qs[e] - qc[c])
            + (qn[c] - qc[c]) * (pn[e] - pn[w])
            - (qs[c] - qc[c]) * (ps[e] - ps[w])
            - (qc[e] - qc[c]) * (pn[e] - ps[e])
            + (qc[w] - qc[c]) * (pn[w] - ps[w])
        )


@kernel
def _invert(q: Array, to_modes: Array, to_waves: Array, pivots: Array, waves: Array, modes: Array) -> Array:
    """ψ′ from q′."""
    layers, rows, width = q.shape
    modal = np.dot(to_modes, q.reshape(layers, -1)).reshape(q.shape)
    x, row = np.empty((rows, width - 2), np.float32), np.zeros(width - 2, np.float32)
    # One mode at a time, the products are small enough that BLAS starts no threads of its own.
    for k in range(layers):
        np.dot(modal[k], to_waves, x)
        for j in range(rows):
            for i in range(width - 2):
                x[j, i] = row[i] = (x[j, i] - row[i]) * pivots[k, j, i]
        for j in range(rows - 1, -1, -1):
            for i in range(width - 2):
                x[j, i] = row[i] = x[j, i] - pivots[k, j, i] * row[i]
        np.dot(x, waves, modal[k])
    psi: Array = np.dot(modes, modal.reshape(layers, -1)).reshape(q.shape)
    _close(psi)
    return psi


@kernel
def _add(a: Array, factor: float, b: Array, result: Array) -> None:
    """result = a + factor b, which vectorises only where result is neither."""
    x, y, out, scale = a.ravel(), b.ravel(), result.ravel(), np.float32(factor)
    for i in range(len(out)):
        out[i] = x[i] + scale * y[i]


@kernel
def _integrate(
    psi: Array,
    q: Array,
    basic_psi: Array,
    basic_q: Array,
    forcing: Array,
    drag: Array,
    viscosity: float,
    dx: float,
    dy: float,
    dt: float,
    steps: int,
    solver: tuple[Array, ...],
) -> Array:
    """Three Runge-Kutta stages for advection, with the sources held through each step. Overwrites q."""
    start, source, a, b = np.empty_like(q), np.empty_like(q), np.empty_like(q), np.empty_like(q)
    advection = np.zeros_like(q)
    for _ in range(steps):
        _laplacian(q, dx, dy, a)
        _laplacian(a, dx, dy, b)
        _add(forcing, -viscosity, b, a)
        _laplacian(psi, dx, dy, b)
        for k in range(len(drag)):
            _add(a[k : k + 1], -np.float64(drag[k]), b[k : k + 1], source[k : k + 1])
        start, q = q, start
        for stage in range(3):
            _add(basic_psi, 1.0, psi, a)
            _add(basic_q, 1.0, q if stage else start, b)
            _jacobian(a, b, advection)
            _add(source, -1 / (12 * dx * dy), advection, a)
            _add(start, dt / (3 - stage), a, q)
            _close(q)
            psi = _invert(q, *solver)
    return psi
