"""Assimilation inside a running, MPI-parallel model: no state files, and no restart."""

from coupledda.online.run import Run, join

__all__ = ["Run", "join"]
