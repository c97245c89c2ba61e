"""Observation operators of the four components."""
