"""The pieces of the tuned kernels: polynomials, and products for every shape of register."""

import os
import subprocess
import sys

import numpy as np
import pytest

from coupledda.solvers.polynomials import DONE, plan, rung_of
from coupledda.solvers.simd import registers

# A process of its own, because kernels take the registers' shape when they are imported. LLVM splits vectors
# that are wider than the processor's, so any machine can check every shape.
PRODUCTS = """
import sys
import numba
import numpy as np
from coupledda.solvers import simd
simd.REGISTER_BYTES, simd.REGISTER_COUNT = map(int, sys.argv[1:])
from coupledda.solvers.products import PLAIN, SYMMETRIC, TRANSPOSED, multiply

run = numba.njit(lambda c, a, b, m, n, k, form, d: multiply(c, a, b, m, n, k, form, 2.0, -3.0, d))
random = np.random.default_rng(0)
for dtype in map(np.dtype, "fd"):
    for n in range(1, 101):
        m, k = random.integers(1, 101, 2)
        a, b, c, d = everything = simd.matrices(4, 100, 100, dtype)
        everything[:] = random.integers(-9, 9, everything.shape)
        run(c, a, b, m, n, k, PLAIN, d)
        assert (c[:m, :n] == 2 * a[:m, :k] @ b[:k, :n] - 3 * d[:m, :n]).all(), (dtype, m, n, k)
        d[:n, :n] += d[:n, :n].T
        run(c, a, a, n, n, k, TRANSPOSED + SYMMETRIC, d)
        assert (c[:n, :n] == 2 * a[:k, :n].T @ a[:k, :n] - 3 * d[:n, :n]).all(), (dtype, n, k)
"""


@pytest.mark.parametrize("shape", [(64, 32), (16, 32)], ids=["AVX-512", "NEON"])
def test_products_are_exact_on_integers_with_other_processors_registers(shape):
    subprocess.run([sys.executable, "-c", PRODUCTS, *map(str, shape)], check=True)


@pytest.mark.parametrize(
    ("triple", "features", "expected"),
    [
        ("x86_64-unknown-linux-gnu", "+avx,+avx2,+avx512f", (64, 32)),
        ("x86_64-unknown-linux-gnu", "+avx,+avx2,-avx512f", (32, 16)),
        ("x86_64-unknown-linux-gnu", "", (16, 16)),
        ("arm64-apple-darwin", "+neon", (16, 32)),
    ],
)
def test_registers_follow_the_features(triple, features, expected):
    assert registers(triple, features) == expected


def test_numbas_choice_of_processor_is_honoured():
    script = "from coupledda.solvers import simd; print(simd.REGISTER_BYTES)"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 16


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 2.5e-5), ("float64", 2.5e-11)])
def test_each_rungs_polynomials_give_the_inverse_square_root(precision, tolerance):
    products, triples, next_rung, _ = plan(np.dtype(precision))
    for excess in 2.0 ** np.arange(-16, 21.01, 0.25):
        x = 1 + excess * np.linspace(0, 1, 2000, dtype=np.longdouble) ** 3
        z, rung = 1, rung_of(excess)
        while rung != DONE:
            m = x * z * z
            (alpha, beta, gamma), *rest = triples[rung, : products[rung]]
            u = p = alpha * m * m + beta * m + gamma
            for alpha, beta, gamma in rest:
                p = alpha * p * u + beta * m + gamma
            z, rung = z * p, next_rung[rung]
        assert np.abs(z * np.sqrt(x) - 1).max() < tolerance, excess
