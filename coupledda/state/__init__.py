"""Grids, ensembles and the files that hold them."""
