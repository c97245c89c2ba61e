from functools import partial
from types import SimpleNamespace

import pytest

from support import parallel_probes as probes
from support.cases import globe
from support.cycling import copying
from support.online_cases import MISTAKES, ONLINE, in_one_process, on_ranks, online_config
from support.parallel_cases import CASES, ZIPPED, air, analyze, cycle, ring
from support.ranks import run_tasks


def _probes(folder):
    def case(name, make=air, **settings):
        (home := folder / name).mkdir()
        return make(home, **settings) | {"output": str(home / "out")}

    damaged = case("damaged", files=ZIPPED)
    path = folder / "damaged/air/mem006.nc"
    content = bytearray(path.read_bytes())
    start = content.index(b"\x78\x5e") + 100  # inside the deflated values
    content[start : start + 200] = bytes(200)
    path.write_bytes(content)
    zipped = case("unpackings", state=globe(4, 8, 30, 60), files=ZIPPED, memory="1 MB")
    script = "test {member} != 4 && sleep 200"
    return {
        ("failure", 3): partial(probes.failing_on_the_last_rank, case("failure")),
        ("damaged", 4): partial(analyze, damaged),
        ("different", 2): partial(probes.with_own_settings, case("different")),
        ("model", 2): partial(cycle, case("model", ring, model=copying(run=["sh", "-c", script], workers=2))),
        ("unpackings", 2): partial(probes.unpackings, zipped),
        ("large message", 2): probes.large_message,
    }


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """Every case run alone, which also compiles the kernels, and then all in one MPI job."""
    folder, expected = tmp_path_factory.mktemp("ranks"), {}
    tasks = _probes(folder)
    for name, (run, make, sizes) in CASES.items():
        (home := folder / name).mkdir()
        config = make(home)
        run(config | {"output": str(home / "serial")})
        tasks |= {(name, size): partial(run, config | {"output": str(home / str(size))}) for size in sizes}
    for key, (states, settings, mode, roles) in ONLINE.items():
        config = online_config(folder, states, settings, mode)
        tasks[key], expected[key] = partial(on_ranks, config, states, roles), in_one_process(config, states)
    plain = online_config(folder, ["air"], {}, "weak")
    tasks |= {key: partial(task, plain) for key, (task, _) in MISTAKES.items()}
    results = run_tasks(folder, tasks)

    def succeeded(*key):
        for error in (each for each in results[key] if isinstance(each, BaseException)):
            raise AssertionError(f"{key} failed") from error
        assert len(results[key]) == key[1]
        return results[key]

    return SimpleNamespace(folder=folder, results=results, expected=expected, succeeded=succeeded)
