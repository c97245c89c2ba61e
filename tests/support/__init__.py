"""Makers of test data, and independent solutions to test against."""
