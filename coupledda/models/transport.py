"""Advection of tracers in a periodic channel: conservative, and free of new extremes.

Second-order upwind fluxes with van Leer's (1977) monotonized central slopes, along x and then y. The
fluid's own mass is carried between the two sweeps, so that a uniform tracer stays uniform.
"""

import math

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.models.mesh import Mesh, single

_COURANT = 0.85


def transport(tracers: Array, corners: Array, mesh: Mesh, seconds: float) -> None:
    """Advect (tracer, level, y, x) in place by the streamfunction at cell corners, (level, y + 1, x + 1)."""
    swept = single(corners * (seconds / (mesh.dx * mesh.dy)))
    # Nothing may cross a wall, and what leaves in the east must enter in the west.
    swept[:, :, -1] = swept[:, :, 0]
    for wall in (0, -1):
        swept[:, wall] = swept[:, wall].mean(axis=1, keepdims=True)
    eastward, northward = swept[:, :-1] - swept[:, 1:], swept[:, :, 1:] - swept[:, :, :-1]
    largest = np.maximum(abs(eastward).max(axis=(1, 2)), abs(northward).max(axis=(1, 2)))
    _transport(tracers, eastward, northward, largest)


@kernel
def _transport(tracers: Array, eastward: Array, northward: Array, largest: Array) -> None:
    """Work on flat copies with two cells of padding; cx and cy belong to each cell's west and south face."""
    _, levels, ny, nx = tracers.shape
    width, size = nx + 4, (ny + 4) * (nx + 4)
    cx, cy = np.zeros(size, np.float32), np.zeros(size, np.float32)
    q, half, flux = np.zeros(size, np.float32), np.zeros(size, np.float32), np.zeros(size, np.float32)
    unit, mass = np.ones(size, np.float32), np.ones(size, np.float32)
    for k in range(levels):
        steps = max(1, math.ceil(largest[k] / _COURANT))
        _embed(eastward[k], 1 / steps, cx, width)
        _embed(northward[k], 1 / steps, cy, width)
        for i in range(size - 1):
            mass[i] = np.float32(1) + cx[i] - cx[i + 1]
        for tracer in tracers:
            _embed(tracer[k], 1.0, q, width)
            for _ in range(steps):
                _pad(q, width)
                _sweep(q, cx, 1, unit, mass, flux, half)
                _pad(half, width)
                _sweep(half, cy, width, mass, unit, flux, q)
            for j in range(ny):
                row = q[(j + 2) * width + 2 :]
                for i in range(nx):
                    tracer[k, j, i] = row[i]


@kernel
def _embed(values: Array, factor: float, flat: Array, width: int) -> None:
    for j in range(values.shape[0]):
        row = flat[(j + 2) * width + 2 :]
        for i in range(values.shape[1]):
            row[i] = np.float32(factor) * values[j, i]


@kernel
def _pad(flat: Array, width: int) -> None:
    a = flat.reshape(-1, width)
    for j in range(len(a)):
        a[j, 0], a[j, 1], a[j, -2], a[j, -1] = a[j, -4], a[j, -3], a[j, 2], a[j, 3]
    for i in range(width):
        a[1, i], a[-2, i] = a[2, i], a[-3, i]


@kernel
def _sweep(
    q: Array, courant: Array, stride: int, before: Array, after: Array, flux: Array, out: Array
) -> None:
    """after · out = before · q − the divergence of the flux, along the direction of `stride`."""
    zero, half, one, two = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
    left, right, beyond = q[stride:], q[2 * stride :], q[3 * stride :]
    c, face = courant[2 * stride :], flux[2 * stride :]
    for i in range(len(beyond)):
        a, b, d, e = q[i], left[i], right[i], beyond[i]
        forward = c[i] > zero
        across, upwind = d - b, b - a if forward else e - d
        central = half * (across + upwind)
        rising = max(zero, min(central, two * min(across, upwind)))
        slope = rising + min(zero, max(central, two * max(across, upwind)))
        face[i] = c[i] * ((b if forward else d) + half * ((one if forward else -one) - c[i]) * slope)
    onward = flux[stride:]
    for i in range(len(onward)):
        out[i] = (before[i] * q[i] + (flux[i] - onward[i])) / after[i]
