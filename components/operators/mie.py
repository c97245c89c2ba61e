"""The extinction of light by spheres."""

import numpy as np

from coupledda.base.arrays import Array

_LARGEST_SERIES = 100.0  # the size parameter from which the limit for large spheres stands in


def extinction_efficiency(size: Array, index: Array) -> Array:
    """Q for the size parameter x = 2πr/λ and the refractive index m, by Mie's series.

    Q = 2/x² Σ (2n + 1) Re(a_n + b_n), with a_n and b_n from the Riccati-Bessel functions ψ_n(x), ξ_n(x) and
    the logarithmic derivative D_n(mx). For large spheres, Q = 2 + 2 x^(-2/3).
    """
    x = np.minimum(size, _LARGEST_SERIES)
    terms, z = x + 4 * np.cbrt(x) + 2, index * x
    # D_n is stable only downwards.
    derivative, derivatives = np.zeros_like(z), {}
    for n in range(int(max(terms.max(), np.abs(z).max())) + 16, 1, -1):
        derivatives[n - 1] = derivative = n / z - 1 / (derivative + n / z)
    previous, xi, total = np.exp(1j * x), -1j * np.exp(1j * x), np.zeros(z.shape)
    for n in range(1, int(terms.max()) + 1):
        wanted = n <= terms
        previous, xi = np.where(wanted, xi, previous), np.where(wanted, (2 * n - 1) / x * xi - previous, xi)
        for factor in (derivatives[n] / index + n / x, derivatives[n] * index + n / x):
            coefficient = (factor * xi.real - previous.real) / (factor * xi - previous)
            total += wanted * (2 * n + 1) * coefficient.real
    return np.where(size > _LARGEST_SERIES, 2 + 2 * size ** (-2 / 3), 2 * total / x**2)
