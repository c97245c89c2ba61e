"""The command line and the example under a real launcher, and without one."""

import shutil
import sys
from pathlib import Path

import pytest

from coupledda import InputError
from coupledda.parallel.launch import launch, unlaunched
from support.cases import command, simple_case
from support.layouts import contents
from support.ranks import mpiexec

EXAMPLE = Path(__file__).parents[2] / "examples" / "online"
COUPLEDDA = (sys.executable, "-m", "coupledda")


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({}, None),
        ({"PMI_RANK": "0", "PMI_SIZE": "1"}, None),
        ({"PMI_RANK": "2", "PMI_SIZE": "3", "COUPLEDDA_MPI": "off"}, None),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, None),
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "8"}, 8),
        ({"PMI_RANK": "2", "PMI_SIZE": "6", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"}, 6),
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "4"}, 4),
    ],
)
def test_a_launch_is_told_from_a_batch_script_and_is_not_passed_on(monkeypatch, variables, size):
    monkeypatch.setattr("os.environ", variables)
    assert (launch() and launch().size) == size
    monkeypatch.setattr("os.environ", unlaunched(variables))
    assert launch() is None


def test_a_mistyped_switch_is_refused(monkeypatch):
    monkeypatch.setenv("COUPLEDDA_MPI", "no")
    with pytest.raises(InputError, match="auto or off"):
        launch()


def test_the_command_speaks_once_and_loads_mpi_only_under_a_launcher(tmp_path):
    simple_case(tmp_path)
    alone = mpiexec(
        "-n",
        1,
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "coupledda",
        "analyze",
        "config.yaml",
        "--output",
        "alone",
        cwd=tmp_path,
    )
    assert alone.returncode == 0 and "numpy" in alone.stderr and "mpi4py" not in alone.stderr
    job = mpiexec("-n", 2, *COUPLEDDA, "analyze", "config.yaml", cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert job.stdout == alone.stdout.replace("alone", "out") and job.stderr.count("solve air") == 1
    assert contents(tmp_path / "out/air/mean.nc") == contents(tmp_path / "alone/air/mean.nc")


def test_bad_input_on_one_rank_ends_the_job_with_that_message_alone(tmp_path):
    simple_case(tmp_path)
    run = ("-n", 1, *COUPLEDDA, "analyze")
    job = mpiexec(*run, "config.yaml", ":", *run, "absent.yaml", cwd=tmp_path)
    assert job.returncode == 2 and job.stdout == ""
    assert len(job.stderr.splitlines()) == 1 and "absent.yaml" in job.stderr


@pytest.mark.parametrize(("name", "words"), [("analyze", "but MPI (MPICH"), ("check", "is one process")])
def test_a_launch_that_would_run_as_copies_is_refused(tmp_path, monkeypatch, name, words):
    simple_case(tmp_path)
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    done = command(name, "config.yaml", cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr and "SLURM_STEP_NUM_TASKS=2" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.fixture
def example(tmp_path):
    """With two members, as each rank is slow to start."""
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    assert mpiexec("-n", 1, sys.executable, "truth.py", cwd=tmp_path).returncode == 0
    for path in (tmp_path / "atmosphere.py", tmp_path / "ocean.py"):
        path.write_text(path.read_text().replace("members=4", "members=2"))
    return lambda: mpiexec(
        "-n", 2, sys.executable, "atmosphere.py", ":", "-n", 2, sys.executable, "ocean.py", cwd=tmp_path
    )


def test_the_two_programs_assimilate_until_an_error_in_one_model_ends_the_job(example, tmp_path):
    program = tmp_path / "program.py"
    crash = (
        "        assert (name, run.member, time) != ('sea', 2, TIMES[-3]), 'the sea boils'\n        west ="
    )
    program.write_text(program.read_text().replace("        west =", crash))
    job = example()
    assert job.returncode != 0 and job.stderr.count("AssertionError: the sea boils") == 1
    fits = [line.split() for line in job.stdout.splitlines() if "O-B" in line]
    assert len(fits) == 7 and float(fits[0][4]) < float(fits[0][2])
