"""`python -m coupledda` is the `coupledda` command."""

from coupledda.cli import main

main()
