"""Second-order exact sampling (Pham 2001) of an ensemble from the states of a model run."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError


def sample_ensemble(
    snapshots: Mapping[str, xr.Dataset], members: int, *, dim: str = "time", seed: int = 0, scale: float = 1.0
) -> dict[str, xr.Dataset]:
    """Members with the snapshots' mean, and with their covariance in its leading `members` − 1 EOFs.

    `snapshots` holds a Dataset for each component, with the states along `dim`. The EOFs are joint over all
    components, each variable scaled by its own spread. `scale` multiplies the perturbations. What is not a
    floating-point field is taken from the last snapshot.
    """
    counts = {name: each.sizes.get(dim, 0) for name, each in snapshots.items()}
    count = max(counts.values(), default=0)
    if set(counts.values()) != {count} or not 2 <= members <= count:
        raise InputError(
            f'{members} members need as many snapshots along "{dim}", at least 2 and the same number for '
            f"each component. There are {counts}."
        )
    fields = {
        (name, key): variable.transpose(dim, ...)
        for name, each in snapshots.items()
        for key, variable in each.data_vars.variables.items()
        if dim in variable.dims and variable.dtype.kind == "f"
    }
    weights = _weights([each.values.reshape(count, -1) for each in fields.values()], members, seed)
    result = {
        name: each.isel({dim: [-1] * members})
        .drop_vars(dim, errors="ignore")
        .rename({dim: "member"} if dim != "member" else {})
        .assign_coords(member=np.arange(1, members + 1, dtype=np.int32))
        for name, each in snapshots.items()
    }
    for (name, key), variable in fields.items():
        mean = variable.values.mean(0, dtype=float)
        values = mean + scale * np.tensordot(weights, variable.values - mean, 1)
        # Where only some snapshots have a value, the last one's stands.
        values = np.where(np.isnan(mean), variable.values[-1], values).astype(variable.dtype)
        result[name][key] = xr.Variable(("member", *variable.dims[1:]), values, variable.attrs)
    return result


def _weights(fields: list[Array], members: int, seed: int) -> Array:
    """W (member, snapshot) = √((N − 1)/(S − 1)) Ω Vᵀ, which turns the snapshots' anomalies into members'.

    V holds the leading eigenvectors of the anomalies' Gram matrix. The N − 1 columns of Ω are random,
    orthonormal and orthogonal to (1, ..., 1).
    """
    from scipy.linalg import eigh, null_space
    from scipy.stats import ortho_group

    count = len(fields[0]) if fields else 0
    gram = np.zeros((count, count))
    for values in fields:
        anomalies = (values - values.mean(0, dtype=float))[:, np.isfinite(values).all(0)]
        if anomalies.any():
            gram += anomalies @ anomalies.T / np.mean(anomalies**2)
    if not gram.any():
        raise InputError("the snapshots are all the same, so they give no spread. Sample a longer run.")
    leading = eigh(gram, subset_by_index=(count - members + 1, count - 1))[1]
    rotation = ortho_group.rvs(members - 1, random_state=seed) if members > 2 else np.eye(1)
    omega = null_space(np.ones((1, members))) @ rotation
    return np.asarray(np.sqrt((members - 1) / (count - 1)) * omega @ leading.T)
