"""Whether a launcher started this process as one of several. MPI is loaded only if so."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from coupledda.base.errors import InputError
from coupledda.parallel.ranks import SERIAL, Ranks

SWITCH = "COUPLEDDA_MPI"
# The variables that hold the rank and the size. Slurm's come last, as mpiexec may start its own helpers with
# srun; and they are those of a step, since a batch script has SLURM_NTASKS without being launched.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("PMIX_RANK", None),
    ("PALS_RANKID", None),
)
_CONNECTIONS = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "MPI_LOCAL", "HYDI_", "PALS_RANKID")


@dataclass(frozen=True)
class Launch:
    rank: int
    size: int | None  # None where the launcher does not say
    evidence: str


def launch() -> Launch | None:
    """What the environment says of a launch of several processes."""
    if (switch := os.environ.get(SWITCH, "auto")) not in ("auto", "off"):
        raise InputError(f'{SWITCH}: "{switch}" is not a setting. Use auto or off.')
    for rank, size in _LAUNCHERS if switch == "auto" else ():
        values = [os.environ.get(name, "") for name in (rank, size or rank)]
        if all(map(str.isdecimal, values)):
            found = Launch(int(values[0]), int(values[1]) if size else None, f"{size or rank}={values[1]}")
            return None if found.size == 1 else found
    return None


def speaks() -> bool:
    """Whether this process is the one that prints."""
    return (found := launch()) is None or found.rank == 0


def unlaunched(environment: Mapping[str, str]) -> dict[str, str]:
    """An environment for a program that a rank starts, which must not take itself for that rank."""
    if launch() is None:
        return dict(environment)
    dropped = (*_CONNECTIONS, "SLURM_STEP_NUM_TASKS")
    return {name: value for name, value in environment.items() if not name.startswith(dropped)}


def require_mpi() -> None:
    """Load MPI, and refuse one that does not see the processes that the launcher started."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"several processes need MPI, which cannot be loaded ({error}). Install mpi4py, with "
            "the package mpich or the cluster's own MPI."
        ) from None
    found, world = launch(), MPI.COMM_WORLD
    if found and (found.rank != world.rank or found.size not in (None, world.size)):
        library = " ".join(MPI.Get_library_version().splitlines()[0].split())
        raise InputError(
            f"the launcher started several processes ({found.evidence}), but MPI ({library}) sees "
            f"{world.size}, so each would do the whole run. Use the mpiexec of that MPI, or `srun --mpi=` "
            f"with a kind that it knows. For separate runs, set {SWITCH}=off."
        )


@contextmanager
def launched() -> Iterator[Ranks]:
    """Collective. The ranks of this run. An error on one of them is raised on all."""
    if launch() is None:
        yield SERIAL
        return
    require_mpi()
    from coupledda.parallel.mpi import world_channel

    with world_channel().meeting() as ranks:
        yield ranks
