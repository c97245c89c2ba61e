"""Random rotation of an ensemble about its mean."""

import numpy as np
from pydantic import NonNegativeInt

from coupledda.base.arrays import Array
from coupledda.base.settings import Settings
from coupledda.solvers.base import Rows
from coupledda.solvers.safe import one_blas_thread
from coupledda.solvers.weighted import mix_members


class Rotation(Settings):
    """A random rotation, the same everywhere. It breaks up the outliers that square-root filters breed."""

    seed: NonNegativeInt = 0
    """With the analysis time, it seeds the rotation."""


def random_rotation(members: int, seed: int, time: np.datetime64 | None) -> Array:
    """Ω (member, member), uniform among orthogonal matrices with Ω1 = 1 (Sakov and Oke 2008)."""
    seconds = 0 if time is None else int(time.astype("datetime64[s]").astype(np.int64))
    random = np.random.default_rng([seed, seconds % 2**64])
    with one_blas_thread():
        Q, R = np.linalg.qr(random.standard_normal((members - 1, members - 1)))
        centred = np.linalg.qr(np.ones((members, 1)), "complete")[0][:, 1:]
        # QR's own choice of signs is not uniform (Mezzadri 2007).
        return np.asarray(centred @ (Q * np.sign(np.diag(R))) @ centred.T + 1 / members)


def rotate(rotation: Array, values: Array, columns: Array) -> None:
    """Rotate `values` (member, row, column) in these columns, in place."""
    mix_members(rotation, columns, [Rows(values, values)])
