"""The atmosphere: one of the two programs. See config.yaml for the command."""

from program import integrate

from coupledda import online

with online.join("config.yaml", "air", members=4) as run:
    integrate(run, "air", "sea")
