"""Commented, runnable configurations."""
