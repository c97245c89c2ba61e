"""Real MPI ranks. Starting one takes seconds, so one job runs many tasks on parts of its ranks."""

import faulthandler
import os
import pickle
import subprocess
import sys
import traceback
from pathlib import Path

TESTS = Path(__file__).parents[1]
SIZE = 4
# The groups that work side by side, in each of three rounds.
_ROUNDS = (([0], [1, 2, 3]), ([0, 1], [2, 3]), ([0, 1, 2, 3],))


def mpiexec(*arguments, cwd=None, **variables):
    """Run the launcher of this environment. A job that hangs is ended by its launcher, and fails the test."""
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(TESTS)]))
    environment = {**os.environ, "PYTHONPATH": paths, "MPIEXEC_TIMEOUT": "900", **variables}
    words = [Path(sys.executable).parent / "mpiexec", *map(str, arguments)]
    return subprocess.run(
        words, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )


def run_tasks(folder, tasks):
    """`tasks` maps (name, size) to a function of a communicator. Returns each rank's result or error."""
    (folder / "tasks.pickle").write_bytes(pickle.dumps(tasks))
    job = mpiexec("-n", SIZE, sys.executable, "-m", "mpi4py", "-m", "support.ranks", folder)
    assert job.returncode == 0, job.stderr
    found = [pickle.loads((folder / f"rank{rank}.pickle").read_bytes()) for rank in range(SIZE)]
    return {key: [each[key] for each in found if key in each] for key in tasks}


def _work(folder):
    from mpi4py import MPI

    from coupledda.parallel.post import await_request

    world, results = MPI.COMM_WORLD, {}
    tasks = pickle.loads((folder / "tasks.pickle").read_bytes())
    for groups in _ROUNDS:
        await_request(world.Ibarrier())
        own = next(group for group in groups if world.rank in group)
        communicator = world.Split(own[0], world.rank)
        peers = [group for group in groups if len(group) == len(own)]
        for key in [key for key in tasks if key[1] == len(own)][peers.index(own) :: len(peers)]:
            print(key, file=sys.stderr, flush=True)
            faulthandler.dump_traceback_later(int(os.environ.get("HANG_SECONDS", 300)), exit=True)
            try:
                results[key] = tasks[key](communicator)
            except (Exception, SystemExit) as error:
                error.add_note(traceback.format_exc())
                results[key] = error
            faulthandler.cancel_dump_traceback_later()
    (folder / f"rank{world.rank}.pickle").write_bytes(pickle.dumps(results))
    await_request(world.Ibarrier())


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
