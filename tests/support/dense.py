"""Dense float64 filters, written apart from the solvers, to test them against."""

import numpy as np


def kalman(mean, covariance, H, value, error):
    """The Kalman filter's analysis mean (state,) and covariance, for a matrix H (observation, state)."""
    gain = np.linalg.solve(H @ covariance @ H.T + np.diag(np.square(error)), H @ covariance).T
    return mean + gain @ (value - H @ mean), covariance - gain @ H @ covariance


def letkf_column(state, hofx, value, error, weight=1.0, mult=1.0):
    """Analyse one local volume, `state` (member, ...), given `hofx` (member, observation).

    `weight` (observation,) multiplies 1/σ². With no positive weight the state comes back uninflated.
    """
    state, hofx = np.asarray(state, float), np.asarray(hofx, float)
    precision = np.broadcast_to(weight / np.square(error), hofx.shape[1:])
    if not precision.any():
        return state.copy()
    members = len(state)
    Y = hofx - hofx.mean(0)
    eigenvalues, V = np.linalg.eigh((Y * precision) @ Y.T + (members - 1) / mult * np.eye(members))
    shift = (V / eigenvalues) @ V.T @ (Y * precision) @ (value - hofx.mean(0))
    root = (V * np.sqrt((members - 1) / eigenvalues)) @ V.T
    return state.mean(0) + np.tensordot(root + shift, state - state.mean(0), 1)


def letkf(background, hofx, value, error, weights=None, mult=1.0):
    """Analyse `background` (member, ..., column) column by column; `weights` is (column, observation)."""
    columns = range(background.shape[-1])
    weights = np.ones(len(columns)) if weights is None else weights
    return np.stack(
        [letkf_column(background[..., c], hofx, value, error, weights[c], mult) for c in columns], axis=-1
    )


def relaxed(analysis, background, rtpp=0.0, rtps=0.0):
    """RTPP, then RTPS, of ensembles (member, ...) that have some spread."""
    prior = background - background.mean(0)
    posterior = (1 - rtpp) * (analysis - analysis.mean(0)) + rtpp * prior
    factor = 1 + rtps * (prior.std(0) - posterior.std(0)) / posterior.std(0)
    return analysis.mean(0) + np.maximum(factor, 1) * posterior


def serial_eakf(state, hofx, values, errors, to_state, to_observations):
    """The EAKF as Anderson (2003) has it: increments of one observation, regressed onto everything."""
    joint, weights = np.hstack([state, hofx]), np.vstack([to_state, to_observations])
    for j, (value, error) in enumerate(zip(values, errors, strict=True)):
        y = joint[:, state.shape[1] + j]
        share = error**2 / (error**2 + y.var(ddof=1))
        increments = share * y.mean() + (1 - share) * value + np.sqrt(share) * (y - y.mean()) - y
        slope = (y - y.mean()) @ (joint - joint.mean(0)) / (len(y) * y.var())
        joint = joint + np.outer(increments, weights[:, j] * slope)
    return joint[:, : state.shape[1]]
