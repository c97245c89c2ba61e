"""Forecast, observe, analyse and restart, over many windows."""

from coupledda.cycling.api import cycle
from coupledda.cycling.sampling import sample_ensemble

__all__ = ["cycle", "sample_ensemble"]
