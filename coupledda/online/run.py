"""The two calls that a model makes: `join` at the start, and `assimilate` at each step."""

import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import plain
from coupledda.coupling.links import all_feeds
from coupledda.coupling.loading import ConfigSource, load_as
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.summary import collected_warnings, strict_json
from coupledda.cycling.loop import check_states
from coupledda.cycling.supply import Supply
from coupledda.online.analysis import Grids, analyse
from coupledda.online.config import OnlineConfig
from coupledda.online.decomposition import Subdomain
from coupledda.parallel.launch import require_mpi
from coupledda.parallel.ranks import Ranks

if TYPE_CHECKING:
    from mpi4py import MPI


class _Meetings:
    """The moments at which all ranks of all programs are in coupledda."""

    def __init__(self, communicator: "MPI.Intracomm") -> None:
        from coupledda.parallel.mpi import Channel

        self._channel = Channel(communicator)
        self.common_error: BaseException | None = None

    @contextmanager
    def held(self, purpose: str) -> Iterator[Ranks]:
        try:
            with self._channel.meeting() as world:
                purposes = world.allgather(purpose)
                for rank in (rank for rank, each in enumerate(purposes) if each != purposes[0]):
                    raise InputError(
                        f"rank 0 has come to {purposes[0]}, but rank {rank} to {purposes[rank]}. Every rank "
                        "of every program must call `assimilate` at every analysis time."
                    )
                yield world
        except BaseException as error:
            self.common_error = error
            raise


class Run:
    """One rank's place in an online run."""

    member: int
    """The member that this rank is part of, counted from 1."""
    model: "MPI.Intracomm"
    """The ranks of this member in this program. The model uses it in place of `COMM_WORLD`."""
    coupled: "MPI.Intracomm"
    """The ranks of this member in all programs, for their exchanges."""

    def __init__(
        self,
        meetings: _Meetings,
        everyone: "MPI.Intracomm",
        source: tuple[ConfigSource, Mapping[str, Any] | None],
        components: tuple[str, ...],
        members: int,
    ) -> None:
        with meetings.held("`join`") as world:
            config = load_as(OnlineConfig, *source).on(world)
            all_feeds(config)
            program, self.member = _place(config, components, members)
            self._supply = Supply(config)
        self.coupled = everyone.Split(self.member, everyone.rank)  # type: ignore[assignment]
        self.model = self.coupled.Split(program, everyone.rank)  # type: ignore[assignment]
        self._meetings, self._config, self._components = meetings, config, components
        self._grids, self._done = Grids(self.member - 1, members), 0

    @property
    def next_time(self) -> datetime | None:
        """The time of the next analysis, in UTC without a zone; None after the last."""
        cycle = self._config.cycle
        return cycle.time(self._done + 1) if self._done < cycle.count else None

    def assimilate(
        self,
        time: datetime | np.datetime64,
        state: xr.Dataset | Mapping[str, xr.Dataset],
        subdomain: Subdomain | None = None,
    ) -> dict[str, Any] | None:
        """At an analysis time, put the analysis into the arrays of `state`, and return its statistics.

        At any other time, return None at once. `state` is this rank's part of its member, with its
        coordinates; for several components, a Dataset for each. `subdomain` says where it lies in the whole
        grid: a slice or an array of indices for each dimension that is divided.
        """
        now, due = _utc(time), self.next_time
        if due is None or now < due:
            return None
        number, clock = self._done + 1, Monitor()
        with (
            self._meetings.held(f"the analysis of {due.isoformat()}") as world,
            collected_warnings() as warnings,
        ):
            if now > due:
                raise InputError(
                    f"time: the model is at {now.isoformat()}, past the analysis of {due.isoformat()}. Let "
                    "its steps divide `cycle.interval`, and count from `cycle.start`."
                )
            config = self._config.on(world)
            with at_key(f"cycle {number} ({due.isoformat()})"):
                with clock.stage("open"):
                    components = self._grids.components(
                        config.at(number), self._states(state), subdomain or {}
                    )
                    check_states(components, due, "state")
                with clock.stage("read"):
                    streams = self._supply.streams(number, world)
                sinks, found = analyse(config.at(number), components, streams, clock)
            more = {"warnings": warnings, "timings": clock.seconds}
            summary: dict[str, Any] = world.once(lambda: strict_json(found | more))
        for sink in sinks:
            sink.hand_back()
        self._done = number
        return {"cycle": number, "time": plain(due), **summary}

    def _states(self, state: xr.Dataset | Mapping[str, xr.Dataset]) -> Mapping[str, xr.Dataset]:
        states: Any = {self._components[0]: state} if isinstance(state, xr.Dataset) else state
        if not (
            isinstance(states, Mapping)
            and states.keys() == set(self._components)
            and all(isinstance(each, xr.Dataset) for each in states.values())
        ):
            raise InputError(f"state: give an xarray.Dataset for each of: {', '.join(self._components)}.")
        return states


def _utc(time: datetime | np.datetime64) -> datetime:
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    if not isinstance(time, datetime):
        raise InputError(f"time: {time!r} is not a time. Give a datetime or a numpy.datetime64.")
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _place(config: OnlineConfig, components: tuple[str, ...], members: int) -> tuple[int, int]:
    """Collective. A number for this rank's program, and its member. A member's ranks follow each other."""
    if not isinstance(members, int | np.integer) or members < 1 or not components:
        raise InputError(f"join: give a component, and 1 or more members, not {members!r}.")
    for name in components:
        config.require_component(name, "join")
    programs, counts = zip(*config.world.allgather((tuple(sorted(components)), members)), strict=True)
    if len(set(counts)) > 1:
        raise InputError(
            f"members: some ranks say {min(counts)} and others {max(counts)}. Give all the same."
        )
    for name in config.components:
        if len(holders := {each for each in programs if name in each}) != 1:
            raise InputError(f"components.{name}: {len(holders)} programs have joined with it. One must.")
    own = [rank for rank, each in enumerate(programs) if each == programs[config.world.rank]]
    if len(own) % members:
        raise InputError(
            f"members: the {len(own)} ranks of {', '.join(components)} cannot be divided among {members} "
            f"members. Start a multiple of {members}."
        )
    return own[0], 1 + own.index(config.world.rank) * members // len(own)


@contextmanager
def join(
    config: ConfigSource,
    components: str | Sequence[str],
    *,
    members: int,
    overrides: Mapping[str, Any] | None = None,
    communicator: "MPI.Intracomm | None" = None,
) -> Iterator[Run]:
    """Divide the ranks into members and programs. Every rank calls it, and runs its model inside the block.

    `config` is a YAML file or a mapping, and `components` are those that this program holds. `communicator`
    holds the ranks of all programs; by default, `COMM_WORLD`. An error that leaves the block ends all ranks.
    """
    require_mpi()
    from mpi4py import MPI

    everyone = MPI.COMM_WORLD if communicator is None else communicator
    meetings = _Meetings(everyone)
    names = (components,) if isinstance(components, str) else tuple(components)
    try:
        yield Run(meetings, everyone, (config, overrides), names, members)
        with meetings.held("the end of its run"):
            pass
    except BaseException as error:
        if everyone.size == 1 or (error is meetings.common_error and everyone.rank == 0):
            raise
        if error is not meetings.common_error:
            # The other ranks may be waiting inside the model, where no message of ours reaches them.
            traceback.print_exc()
            sys.stderr.flush()
            everyone.Abort(1)
        raise SystemExit(1) from None
