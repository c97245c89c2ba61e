"""What the compiled loops of the search and the tapers are built from."""

from coupledda.base.compiled import kernel

# For functions that only kernels call, and that neither allocate nor keep arrays. Counting references would
# cost them more than their work does, and they are cached as a part of their callers.
inner = kernel(_nrt=False, cache=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@kernel(inline="always")
def polynomial(x: float, c: tuple[float, ...]) -> float:
    """Σ c[n] xⁿ for 12 coefficients. Estrin's scheme keeps the processor busy where Horner's would wait."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + middle * x4 + high * (x4 * x4)
