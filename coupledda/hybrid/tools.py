"""What `coupledda recenter` and `coupledda stats` do to members in files."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, model_validator

from coupledda.base.errors import InputError, at_key
from coupledda.base.quantities import Size, Time
from coupledda.base.settings import FilePath, Several, paths_in
from coupledda.components.constraints.base import Constraint
from coupledda.components.kinds import Kind
from coupledda.coupling.component import Component, open_component
from coupledda.coupling.config import ComponentSettings, Config
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.other_files import StateFiles
from coupledda.coupling.summary import FORMAT_VERSION, collected_warnings, strict_json, write_json
from coupledda.hybrid.energy import energy_factors
from coupledda.hybrid.library import Library
from coupledda.hybrid.moments import MomentWriter
from coupledda.hybrid.recentring import Blend, Move, move_members, onto
from coupledda.solvers.letkf import Letkf
from coupledda.state.files import FileEnsemble
from coupledda.state.settings import StateSettings

_NAME = "members"


class _Tool(StateSettings):
    variables: Several[str] | None = None
    """By default, every floating-point field of the state."""
    memory: Size = 2e9
    """The members are streamed in blocks that fit it."""
    output: FilePath
    """The output folder."""


class Recentring(_Tool):
    """What `coupledda recenter` is asked for."""

    kind: Kind | None = None
    """Brings its default constraints."""
    constraints: Several[Constraint] | None = None
    """Bounds and consistency rules, applied last."""
    control: StateFiles | None = None
    """The state that becomes the members' mean."""
    blend: Blend | None = None
    """Where the members merge into the control."""
    library: Library | None = None
    """Perturbations to add."""
    filter_free: bool = False
    """The members' own perturbations are dropped."""
    time: Time | None = None
    """Chooses the season and seeds the draw. By default, the members' valid time."""
    seed: NonNegativeInt = 0
    """Seeds the draw."""

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not self.control and (self.blend or self.filter_free or not self.library):
            raise ValueError("--control: name the state to recentre on.")
        if self.filter_free and not self.library:
            raise ValueError("--filter-free: the members would all be equal. Give a --library too.")
        return self


class Statistics(_Tool):
    """What `coupledda stats` is asked for."""

    moisture: NonNegativeFloat = 0.0
    """The weight of humidity in the energy: 0 is the dry norm, and 1 the moist."""
    energy: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """Factors on the squares of variables, beside or in place of the standard ones."""


@contextmanager
def _working(tool: _Tool) -> Iterator[tuple[Component, FileEnsemble, Path, ExitStack]]:
    """The members, and a folder that becomes the output if the block succeeds."""
    given = {key: value for key, value in tool if key in ComponentSettings.model_fields}
    config = Config(components={_NAME: ComponentSettings(**given, solver=Letkf())})
    try:
        component = open_component(config, _NAME)
    except InputError as error:
        message = str(error).replace(f"components.{_NAME}.background", "MEMBERS", 1)
        raise InputError(message.removeprefix(f"components.{_NAME}").lstrip(".: ")) from None
    members = component.ensemble
    assert isinstance(members, FileEnsemble)
    with closing(members):
        check_output(tool.output, [*paths_in(tool.model_copy(update={"output": None})), *members.paths])
        with whole_folder(tool.output) as folder, ExitStack() as files:
            yield component, members, folder, files


def recenter_files(tool: Recentring) -> None:
    """Write moved copies of the members' files."""
    with _working(tool) as (component, members, folder, files):
        moves: list[Move] = []
        if tool.control:
            with at_key("control"):
                control = tool.control.opened(component, files)
                check_output(tool.output, control.paths)
                moves.append(onto(component, control, tool.blend, not tool.filter_free))
        if tool.library:
            own = members.times[len(members.times) // 2].item() if len(members.times) else None
            library = tool.library.model_copy(update={"blend": tool.library.blend or tool.blend})
            with at_key("library"):
                moves.append(library.drawn(component, tool.time or own, tool.seed, files))
        sink = members.sink(folder, component.written)
        with closing(sink):
            move_members(component, moves, tool.memory, sink)


def ensemble_statistics(tool: Statistics) -> dict[str, Any]:
    """Write maps of the mean, the spread and its energy, and return the contents of summary.json."""
    with collected_warnings() as warnings, _working(tool) as (component, members, folder, files):
        factors = energy_factors(component, tool.moisture, tool.energy)
        names = tuple(dict.fromkeys([*component.variables, *factors]))
        writer = MomentWriter(replace(component, variables=names, rules=()), factors, folder, files)
        variables = writer.write(tool.memory)
        summary = {
            "format_version": FORMAT_VERSION,
            "members": len(members.labels),
            "variables": variables,
            "energy": np.nansum([variables[name]["energy"] for name in factors]) if factors else None,
            "warnings": warnings,
        }
        write_json(folder / "summary.json", summary)
    return dict(strict_json(summary))
