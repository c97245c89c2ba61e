"""Ensemble data assimilation for coupled Earth-system models."""
