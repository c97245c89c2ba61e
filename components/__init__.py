"""The atmosphere, ocean, land and aerosol: defaults, file layouts, operators and constraints."""
