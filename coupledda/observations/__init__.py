"""Observation streams: reading, simulating, checking and writing them."""
