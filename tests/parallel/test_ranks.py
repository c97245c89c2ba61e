"""Runs on 1 to 4 real MPI ranks, against the same runs alone."""

import json
import re

import pytest
import xarray as xr

from coupledda import InputError
from support.layouts import contents
from support.online_cases import MISTAKES, ONLINE
from support.parallel_cases import CASES
from support.parallel_probes import PAST_2_GIB

# One worker runs them all, so that the job starts once.
pytestmark = pytest.mark.xdist_group("mpi")


def figures(value, key=""):
    """A summary as one flat mapping, without what tells of time and ranks."""
    if not isinstance(value, dict | list):
        return {key: value}
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    kept = (
        (name, each) for name, each in entries if name not in ("timings", "ranks") or "observations" in key
    )
    return {k: v for name, each in kept for k, v in figures(each, f"{key}/{name}").items()}


@pytest.mark.parametrize(("name", "size"), [(name, size) for name in CASES for size in CASES[name][2]])
def test_any_number_of_ranks_gives_the_bits_of_the_serial_run(job, name, size):
    job.succeeded(name, size)
    serial, parallel = job.folder / name / "serial", job.folder / name / str(size)
    paths = sorted(path.relative_to(serial) for path in serial.rglob("*"))
    assert paths == sorted(path.relative_to(parallel) for path in parallel.rglob("*"))
    compared = [path for path in paths if path.suffix == ".nc"]
    assert len(compared) > 2
    for path in compared:
        assert contents(parallel / path) == contents(serial / path), path
    ours, theirs = (figures(json.loads((each / "summary.json").read_text())) for each in (parallel, serial))
    # Sums over the grid are added up by block.
    assert ours == {k: pytest.approx(v, rel=1e-12) if isinstance(v, float) else v for k, v in theirs.items()}


def test_a_rank_gets_only_its_halo_and_crowded_ranks_get_fewer_columns(job):
    summary = job.succeeded("letkf", 4)[0]
    ranks, total = summary["components"]["air"]["ranks"], summary["observations"]["obs"]["assimilated"]
    assert all(0 < each["observations"] < 0.8 * total for each in ranks)
    assert ranks[0]["columns"] < ranks[-1]["columns"]


def test_components_run_on_their_own_ranks(job):
    solved = job.succeeded("groups", 3)[0]["components"]
    assert {name: [each["rank"] for each in solved[name]["ranks"]] for name in solved} == {
        "air": [0, 1],
        "sea": [2],
    }


def test_compressed_members_are_not_unpacked_again_for_each_block_or_rank(job):
    for counts in job.succeeded("unpackings", 2):
        assert counts["blocks"] > 10
        # For each of its two members: the background; the copy, in and out; and the analysis, for O-A.
        assert 2 <= counts["passes"] <= 2 * 4


def test_messages_past_2_gib_arrive(job):
    assert job.succeeded("large message", 2) == [(PAST_2_GIB, [0, 7, 7, 7])] * 2


@pytest.mark.parametrize(
    ("name", "size", "kind", "words"),
    [
        ("failure", 3, ZeroDivisionError, "only here"),
        ("damaged", 4, InputError, "mem006.nc is not netCDF, or is truncated or damaged"),
        ("different", 2, InputError, "the ranks were given different configurations"),
        ("model", 2, ChildProcessError, "member 4 .* sh exited with 1"),
    ],
)
def test_an_error_on_one_rank_is_raised_on_all_and_leaves_no_output(job, name, size, kind, words):
    errors = job.results[name, size]
    assert [type(each) for each in errors] == [kind] * size, errors
    assert len(set(map(str, errors))) == 1 and re.search(words, str(errors[0]))
    assert not list((job.folder / name).glob("out/summary.json" if name == "model" else "*out*"))


@pytest.mark.parametrize(("name", "size"), ONLINE)
def test_a_model_online_gets_the_bits_of_the_same_cycles_in_memory(job, name, size):
    states, _, _, roles = ONLINE[name, size]
    members = states["air"].sizes["member"]
    for (names, part), (member, own, hours, sizes) in zip(roles, job.succeeded(name, size), strict=True):
        assert hours == [2, 4]
        assert sizes == (sum(each == names for each, _ in roles) // members, size // members)
        for component, state in own.items():
            xr.testing.assert_equal(
                state, job.expected[name, size][component].isel(member=member - 1, **part)
            )


def test_online_the_air_changes_the_sea_only_if_they_are_strongly_coupled(job):
    strong, weak = (job.succeeded(name, 4)[-1][1]["sea"] for name in ("online two programs", "online weak"))
    assert abs(strong.temp - weak.temp).max() > 0.01


@pytest.mark.parametrize(("name", "size"), MISTAKES)
def test_a_models_mistake_ends_all_ranks_with_one_message(job, name, size):
    first, *others = job.results[name, size]
    assert isinstance(first, InputError) and re.search(MISTAKES[name, size][1], str(first)), first
    assert [type(each) for each in others] == [SystemExit] * (size - 1)
