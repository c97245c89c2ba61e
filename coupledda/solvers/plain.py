"""The LETKF and the GETKF in plain NumPy, as their papers have them: the twins of the tuned kernels.

With N members, inflation ρ and localization weights w, the rows of S are the local observations'
perturbations and δ their innovations, scaled by √(w / (N − 1)) / σ; S is also scaled by √ρ.
"""

from collections.abc import Sequence

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers.base import Observed, Rows, Volumes


def _svd(S: Array) -> tuple[Array, Array, Array]:
    """S = U diag(s) Vᵀ, by the Jacobi method of Drmač and Veselić (2008).

    The usual methods lose an ordinary observation in the rounding of a very accurate one. This one does not.
    """
    from scipy.linalg.lapack import dgejsv

    tall = len(S) >= S.shape[1]
    # joba=2 and jobp=1 pivot both rows and columns; jobr=0 and jobt=0 leave small values and the shape alone.
    s, U, V, scaling, _, status = dgejsv(S if tall else S.T, joba=2, jobp=1, jobr=0, jobt=0)
    if status:
        raise np.linalg.LinAlgError("The singular value decomposition of a local volume did not converge.")
    s = s * (scaling[0] / scaling[1])
    return (U, s, V.T) if tall else (V, s, U.T)


def letkf_weights(S: Array, delta: Array) -> tuple[Array, float]:
    """The transform (member, member) of the inflated perturbations, and the degrees of freedom for signal.

    Hunt et al. (2007): with A = I + SᵀS, member j is the mean plus Σᵢ (A^(-1/2)[j, i] + (A⁻¹Sᵀδ)[i]) xᵢ.
    """
    # Perturbations sum to zero. In Helmert's basis of such vectors, rounding cannot hide that.
    n = np.arange(1, S.shape[1])[:, None]
    basis = (np.tri(len(n), S.shape[1]) - n * np.eye(len(n), S.shape[1], 1)) / np.sqrt(n * (n + 1))
    U, s, Vt = _svd(S @ basis.T)
    Vt = Vt @ basis
    shift = Vt.T @ (s / (1 + s**2) * (U.T @ delta))
    root = np.eye(S.shape[1]) + (Vt.T * (1 / np.sqrt(1 + s**2) - 1)) @ Vt
    return root + shift, float(np.sum(s**2 / (1 + s**2)))


def getkf_weights(S: Array, Sz: Array, delta: Array) -> tuple[Array, float]:
    """The weights (member, modulated member) of each member's increment, and the degrees of freedom.

    Bishop et al. (2017): with Sz, the S of the modulated members, and A = I + SzᵀSz, the mean moves by
    A⁻¹Szᵀδ and the perturbations by −(A + A^(1/2))⁻¹SzᵀS.
    """
    U, s, Vt = _svd(Sz)
    a = 1 + s**2
    shift = Vt.T @ (s / a * (U.T @ delta))
    return shift - (S.T @ U * (s / (a + np.sqrt(a)))) @ Vt, float(np.sum(s**2 / a))


def update(observed: Observed, volumes: Volumes, fields: Sequence[Rows]) -> Array:
    """An `Update`: the GETKF if the observations have modulated perturbations, else the LETKF."""
    members = len(observed.perturbations)
    selection = volumes.selection
    signal = np.zeros(len(volumes.columns))
    for v, column in enumerate(volumes.columns):
        for rows in fields:
            rows.analysis[:, :, column] = rows.background[:, :, column]
        entries = slice(selection.offsets[v], selection.offsets[v + 1])
        near = selection.index[entries]
        if not len(near):
            continue
        scale = np.sqrt(selection.weight[entries] / (members - 1)) / observed.error[near]
        growth = np.sqrt(volumes.mult[v])
        S = growth * (observed.perturbations[:, near] * scale).T
        delta = observed.innovation[near] * scale
        if observed.modulated is None:
            W, signal[v] = letkf_weights(S, delta)
        else:
            Sz = growth * (observed.modulated[:, :, near] * scale).reshape(-1, len(near)).T
            W, signal[v] = getkf_weights(S, Sz, delta)
        for rows in fields:
            finite = np.isfinite(rows.background[:, :, column]).all(axis=0)
            state = rows.background[:, finite, column].astype(np.float64)
            mean = state.mean(axis=0)
            X = growth * (state - mean)
            if observed.modulated is None:
                rows.analysis[:, finite, column] = mean + W @ X
            else:
                assert rows.modulation is not None
                vectors = rows.modulation[:, finite, column if rows.modulation.shape[2] > 1 else 0]
                Z = (vectors[:, None] * X).reshape(W.shape[1], -1)
                rows.analysis[:, finite, column] = mean + X + W @ Z
    return signal
