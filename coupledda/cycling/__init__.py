"""Forecast, observe, analyse and restart, over many windows."""

from coupledda.cycling.sampling import sample_ensemble

__all__ = ["sample_ensemble"]
