"""Analysis methods, as functions of arrays."""
