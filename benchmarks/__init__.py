"""Timings of coupledda against plain NumPy: `python -m benchmarks [WORKLOAD ...]`."""
