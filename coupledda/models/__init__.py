"""Built-in forecast models."""
