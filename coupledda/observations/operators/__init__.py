"""Observation operators that suit any component."""
