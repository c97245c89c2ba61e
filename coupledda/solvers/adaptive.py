"""Estimating the inflation of each volume from its innovations."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_spread
from coupledda.localization.base import Selection
from coupledda.solvers.base import Observed


def evidence(observed: Observed) -> Array:
    """(3, observation): 1, the squared innovation and the ensemble's variance, in units of σ²."""
    spread = member_spread(observed.perturbations, np.zeros(len(observed.error)))
    scaled: Array = np.stack([observed.error, observed.innovation, spread]) / observed.error
    return scaled * scaled


def local_sums(terms: Array, selection: Selection) -> Array:
    """Sums (term, volume) of terms (term, observation), with the localization's weights."""
    counts = np.diff(selection.offsets)
    owner = np.repeat(np.arange(len(counts)), counts)
    return np.stack([np.bincount(owner, selection.weight * t[selection.index], len(counts)) for t in terms])


def adapted(mult: Array, sums: Array, deviation: float) -> Array:
    """The next factors, given local sums p, D and V of `evidence`.

    Miyoshi (2011): the innovations say ρ = (D − p) / V, with variance 2 (mult V + p)² / (p V²). That is
    combined with `mult`, whose standard deviation is `deviation`. With no spread or no observations it stays.
    """
    p, D, V = sums
    trust = deviation**2 * p * V
    total = trust * V + 2 * (mult * V + p) ** 2
    return np.asarray(mult + trust * (D - p - mult * V) / np.where(total > 0, total, 1))
