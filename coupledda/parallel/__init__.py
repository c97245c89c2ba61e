"""The processes of a run: one by default, and those of an MPI launcher if there is one."""
