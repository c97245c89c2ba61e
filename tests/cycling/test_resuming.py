"""Kills, failed writes and failed members lose nothing."""

import errno
import importlib
import itertools
import multiprocessing
import os
import resource
import shutil
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from coupledda import InputError, cycle
from coupledda.cycling import checkpoint
from coupledda.cycling.states import MemoryStates
from support.cycling import START, Drift, copying, last_analysis, outcome, ring_case

FORK = multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture(scope="module", params=["memory", "files"])
def case(request, tmp_path_factory):
    """A function that runs into a folder, and what an unbroken run leaves."""
    folder, files = tmp_path_factory.mktemp("case"), request.param == "files"
    if files:
        config, *_ = ring_case(folder, 2, model=copying())
    else:
        twin = {
            "truth": {"ring": folder / "mem4.nc"},
            "observations": {"s": {"type": "stations", "count": 3}},
        }
        config, *_ = ring_case(folder, 3, steps="iau", free_run=True, twin=twin, keep=2)
        config["observations"]["s"] = {"operator": "interpolate", "error": 0.3}
    config["components"]["ring"]["members"] = 2 if files else 3

    def run(output):
        return cycle(config, {"output": output}, model=None if files else Drift())

    run(folder / "unbroken")
    return run, outcome(folder / "unbroken")


def sabotage(patch, target, call, act):
    """Make the n-th call of a function end with `act`."""
    module, name = target.rsplit(".", 1)
    original, calls = getattr(importlib.import_module(module), name), itertools.count(1)

    def wrapper(*arguments, **keywords):
        result = original(*arguments, **keywords)
        return act() if next(calls) == call else result

    patch.setattr(target, wrapper)


def in_child(function):
    child = FORK.Process(target=function)
    child.start()
    child.join(120)
    return child.exitcode


@pytest.mark.parametrize(
    ("target", "call"),
    [
        ("coupledda.cycling.loop.observe", 1),  # before the first checkpoint
        ("coupledda.cycling.loop.check_states", 2),  # after a forecast
        ("coupledda.cycling.loop.score_component", 2),  # after an analysis
        ("coupledda.cycling.journal.write_checkpoint", 2),  # the statistics are ahead of the checkpoint
        ("shutil.rmtree", 1),  # while history is pruned
        ("coupledda.cycling.run.write_maps", 1),  # after the last cycle
    ],
)
def test_a_killed_run_resumes_to_the_same_bits(case, tmp_path, monkeypatch, target, call):
    run, unbroken = case

    def doomed():
        sabotage(monkeypatch, target, call, lambda: os.kill(os.getpid(), signal.SIGKILL))
        sabotage(
            monkeypatch, "coupledda.cycling.run.write_json", 1, lambda: os.kill(os.getpid(), signal.SIGKILL)
        )
        run(tmp_path)

    assert in_child(doomed) == -signal.SIGKILL
    assert not (tmp_path / "summary.json").exists()
    run(tmp_path)
    assert outcome(tmp_path) == unbroken


@pytest.mark.parametrize(
    ("target", "call"), [("coupledda.cycling.loop.write_ioda", 2), ("numpy.savez", 2), ("os.fsync", 3)]
)
def test_a_full_disk_loses_nothing(case, tmp_path, monkeypatch, target, call):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    run, unbroken = case
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        sabotage(patch, target, call, full)
        run(tmp_path)
    run(tmp_path)
    assert outcome(tmp_path) == unbroken


def test_writes_that_the_system_cuts_short_lose_nothing(case, tmp_path, monkeypatch):
    run, unbroken = case

    def limited():
        limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))  # noqa: E731
        sabotage(monkeypatch, "coupledda.cycling.loop._write_history", 2, limit)
        run(tmp_path)

    assert in_child(limited) == 1
    run(tmp_path)
    assert outcome(tmp_path) == unbroken


def test_more_cycles_may_be_added_but_other_settings_are_refused_by_name(tmp_path):
    config, *_ = ring_case(tmp_path, 4)
    cycle(config, {"output": tmp_path / "unbroken"}, model=Drift())
    cycle(config, {"cycle.count": 2, "cycle.checkpoint_every": 5}, model=Drift())
    with pytest.raises(InputError, match=r"observations\.q\.error was 0\.5 and is 0\.6"):
        cycle(config, {"observations.q.error": 0.6}, model=Drift())
    with pytest.raises(InputError, match="holds 2 cycles already"):
        cycle(config, {"cycle.count": 1}, model=Drift())
    cycle(tmp_path / "out/config.yaml", {"cycle.count": 4, "threads": 2}, model=Drift())
    assert outcome(tmp_path / "out") == outcome(tmp_path / "unbroken")


def test_a_folder_serves_one_run_and_never_one_of_another_kind(tmp_path):
    config, *_ = ring_case(tmp_path, 1)

    class Intruding:
        def advance(self, states, start, end):
            return cycle(config, model=self)

    with pytest.raises(InputError, match="another run is using"):
        cycle(config, model=Intruding())
    (tmp_path / "mine/cycles/1").mkdir(parents=True)
    (tmp_path / "mine/cycles/1/notes").touch()
    with pytest.raises(InputError, match="Choose a new"):
        cycle(config, {"output": tmp_path / "mine"}, model=Drift())


def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path, monkeypatch):
    config, *_ = ring_case(tmp_path, 1)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 2)
        cycle(config, model=Drift())
    with pytest.raises(InputError, match="has format 2"):
        cycle(config, model=Drift())
    os.truncate(tmp_path / "out/checkpoint.npz", 300)
    with pytest.raises(InputError, match="is damaged"):
        cycle(config, model=Drift())


def test_a_checkpoint_gives_back_a_dataset_as_it_was(tmp_path):
    attributes = {"valid_range": np.array([0, 9], "i2"), "scale": np.float32(0.1), "names": ["a", "b"]}
    dataset = xr.Dataset(
        {"q": (("x", "member"), np.float32([[1, np.nan]]), attributes), "flag": ("x", [True])},
        {
            "member": np.array(["a", "b"], object),
            "time": np.datetime64("2020-01-01", "ns"),
            "lon": ("x", [3.0]),
        },
        {"title": "é"},
    )
    with (tmp_path / "c").open("wb") as file:
        progress = checkpoint.Progress(1, MemoryStates(datasets={"a": dataset}, time=START))
        checkpoint.write_checkpoint(file, progress, {}, tmp_path)
    again = checkpoint.read_checkpoint(tmp_path / "c")[0].states.datasets["a"]
    xr.testing.assert_identical(again, dataset)
    assert (again.q.dtype, type(again.q.attrs["scale"]), list(again)) == ("f4", np.float32, list(dataset))


@pytest.mark.parametrize(("keep", "left"), [(2, [2, 3]), ("all", [1, 2, 3])])
def test_keep_sets_how_much_history_stays(tmp_path, keep, left):
    cycle(ring_case(tmp_path, keep=keep, model=copying())[0], {"components.ring.members": 2})
    assert sorted(int(each.name) for each in (tmp_path / "out/cycles").iterdir()) == left


def scripted(folder, lines, **more):
    """The copying model, with some lines of shell before it. $1 is the member, $2 the hour, $3 `folder`."""
    script = folder / "model.sh"
    script.write_text(f'#!/bin/sh\n{lines}\ncp in/ring.nc "out/$4.nc"\n')
    script.chmod(0o755)
    run = ["./model.sh", "{member}", "{end:%H}", "{home}", "{end:%d%H%M}"]
    return ring_case(folder, 2, model=copying(run=run, home=folder, **more))[0]


def test_a_failed_member_is_retried_then_reported_with_its_log_and_the_run_resumes(tmp_path):
    config = scripted(
        tmp_path,
        '[ "$1$2" = 208 ] && rm "$3"/fault$(ls "$3" | grep -c ^fault) && echo CFL violated && exit 7',
    )
    cycle(config, {"output": tmp_path / "unbroken"})
    for number in (1, 2, 3):
        (tmp_path / f"fault{number}").touch()
    with pytest.raises(
        ChildProcessError, match=r"(?s)member 2 .*after 2 attempts.*exited with 7.*CFL violated"
    ):
        cycle(config)
    assert "was retried" in cycle(config)["warnings"][0]
    assert outcome(tmp_path / "out")[1:4] == outcome(tmp_path / "unbroken")[1:4]


def test_a_member_that_leaves_its_restart_unwritten_has_failed(tmp_path):
    model = copying(run=["true"], restarts={"ring": {"input": "ring.nc", "output": "ring.nc"}}, retries=0)
    with pytest.raises(ChildProcessError, match=r"without writing ring\.nc"):
        cycle(ring_case(tmp_path, model=model)[0])


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def is_over(record):
    status = Path("/proc", record.read_text().strip(), "stat")
    try:
        return status.read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


HANGING = 'sleep 100 & echo $! > "$3/starting"; mv "$3/starting" "$3/pid"; wait'
needs_proc = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="reads /proc")


@needs_proc
def test_a_time_out_ends_the_members_whole_process_group(tmp_path):
    with pytest.raises(ChildProcessError, match="took more than 1 s"):
        cycle(scripted(tmp_path, HANGING, timeout="1s", retries=0))
    assert eventually(lambda: is_over(tmp_path / "pid"))


@needs_proc
def test_members_do_not_outlive_a_killed_run(tmp_path):
    child = FORK.Process(target=cycle, args=[scripted(tmp_path, HANGING)])
    child.start()
    started = eventually((tmp_path / "pid").exists) and not is_over(tmp_path / "pid")
    child.kill()
    child.join()
    assert started
    assert eventually(lambda: is_over(tmp_path / "pid"))


def test_a_member_gets_its_arguments_files_and_launcher_untouched_by_any_shell(tmp_path):
    odd = "$(touch a); `touch b` * ${HOME}"
    (tmp_path / "template").write_text("member={member:02d} from {start:%H} for {hours} h {{kept}}")
    (tmp_path / "diary0").write_text("")
    model = copying(
        launcher=["env", "LAUNCHED=yes"],
        environment={"WHO": "m{member}"},
        link={"static": tmp_path / "long.csv"},
        fill={"input.nml": tmp_path / "template"},
        carry={"initial": tmp_path / "diary0", "input": "old", "output": "new"},
    )
    model["run"] = [
        model["run"],
        ["echo", odd],
        ["printenv", "LAUNCHED", "WHO"],
        ["sort", "old", "input.nml", "-o", "new"],
    ]
    with ProcessPoolExecutor(2, FORK) as pool:
        cycle(ring_case(tmp_path, 2, model=model)[0], {"components.ring.members": [2, 4]}, executor=pool)
    folder = tmp_path / "out/cycles/000002/forecast/mem004"
    assert (folder / "model.log").read_text().splitlines() == [odd, "yes", "m4"]
    assert (folder / "new").read_text().splitlines() == [
        f"member=04 from {h} for 4 h {{kept}}" for h in ("00", "04")
    ]
    assert (folder / "static").resolve() == tmp_path / "long.csv"


def test_a_run_can_be_moved_with_its_inputs(tmp_path):
    for name in ("here", "unbroken"):
        (tmp_path / name).mkdir()
        config, *_ = ring_case(
            tmp_path / name, 1 if name == "here" else 2, model=copying(home=tmp_path / name)
        )
        cycle(config)
    shutil.move(tmp_path / "here", tmp_path / "there")
    cycle(ring_case(tmp_path / "there", 2, model=copying(home=tmp_path / "there"))[0])
    np.testing.assert_array_equal(
        last_analysis(tmp_path / "there/out"), last_analysis(tmp_path / "unbroken/out")
    )
