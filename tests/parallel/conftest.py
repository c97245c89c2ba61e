from functools import partial
from types import SimpleNamespace

import pytest

from support.parallel_cases import CASES
from support.ranks import run_tasks


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """Every case run alone, which also compiles the kernels, and then on ranks."""
    folder, tasks = tmp_path_factory.mktemp("ranks"), {}
    for name, (run, make, sizes) in CASES.items():
        (home := folder / name).mkdir()
        config = make(home)
        run(config | {"output": str(home / "serial")})
        tasks |= {(name, size): partial(run, config | {"output": str(home / str(size))}) for size in sizes}
    return SimpleNamespace(folder=folder, results=run_tasks(folder, tasks))
