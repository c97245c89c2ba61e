"""The keys of a configuration."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, PrivateAttr, model_validator

from coupledda.base.errors import InputError, alternatives
from coupledda.base.quantities import PositiveLength, Size
from coupledda.base.settings import FilePath, Settings, Several, plain
from coupledda.components.constraints.base import Constraint
from coupledda.components.kinds import Kind
from coupledda.localization.base import Localizations
from coupledda.localization.geometry import EARTH_RADIUS, Sphere
from coupledda.observations.checks.base import Check
from coupledda.observations.operators.base import Operator
from coupledda.observations.reading import FileSettings
from coupledda.observations.window import Window
from coupledda.parallel.launch import SWITCH
from coupledda.parallel.ranks import SERIAL, Ranks
from coupledda.solvers.base import Solver
from coupledda.solvers.inflation import Inflation
from coupledda.solvers.rotation import Rotation
from coupledda.solvers.variables import Transform
from coupledda.state.settings import StateSettings

FORMAT_VERSION = 1
_RESERVED = ("observations", "summary.json", "config.yaml", "report.html")


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.+ -]{0,99}", name):
        raise ValueError("this name becomes a file name. Use letters, digits, spaces and _ . + - only.")
    return name


Name = Annotated[str, AfterValidator(_file_name)]


class ComponentSettings(StateSettings):
    """One component: where its state is, and how it is analysed."""

    kind: Kind | None = None
    """Sets the defaults. By default the component's name if that is a kind, else `generic`."""
    variables: Several[str] | None = None
    """The fields that are updated. By default the kind's choice, or else every floating-point field."""
    solver: Solver | None = None
    """The analysis method. By default, the kind's."""
    localization: Localizations | None = None
    """Factors of each observation's weight, or `none`. By default, the kind's."""
    inflation: Inflation = Inflation()
    """Prior and posterior inflation."""
    transforms: dict[str, Transform] = Field(default_factory=dict)
    """By variable, the change of variable in which it is analysed: `log` or `anamorphosis`."""
    rotation: Rotation | None = None
    """Mixes the analysis members at random, keeping their mean and covariance."""
    constraints: Several[Constraint] | None = None
    """Bounds and consistency rules, applied last. A list replaces the kind's."""

    def require_fit(self, solver: Solver) -> None:
        """Refuse the settings that make no sense with this solver."""
        for key in ("transforms", "rotation"):
            if getattr(self, key) and not solver.analyses_volumes:
                raise InputError(
                    f".{key}: this acts on local volumes, and {solver.type} has none. Remove it, or choose "
                    "a local solver."
                )
        of_members = {
            "rotation": self.rotation,
            **{f"transforms.{name}": each.needs_ensemble for name, each in self.transforms.items()},
        }
        for key, given in of_members.items():
            if given and solver.deterministic:
                raise InputError(
                    f".{key}: this needs an ensemble, and {solver.type} analyses one state. Remove it."
                )

    @model_validator(mode="after")
    def _check_solver(self) -> Self:
        if self.solver:
            self.require_fit(self.solver)
        return self


class StreamSettings(FileSettings):
    """One stream of observations."""

    file: Several[FilePath] = ()
    """A file, a glob, or a list of them. Their observations follow each other."""
    component: str | None = None
    """Whose state the operator reads. Optional with one component."""
    operator: Operator | None = None
    """Simulates the observations. Without one, H(member) comes from the file."""
    error: PositiveFloat | None = None
    """A standard deviation in the observations' units; overrides the file's."""
    units: str | None = None
    """The units of the values; overrides the file's."""
    metadata: dict[str, float] = Field(default_factory=dict)
    """Constants for metadata that the file lacks, in SI units, such as `{depth: 0}`."""
    qc: Several[Check] = ()
    """Quality control, in order."""
    passive: bool = False
    """Score the stream, but do not assimilate it."""
    localization: Localizations | None = None
    """Replaces the component's localization for this stream, in its own component."""


class Link(Settings):
    """Lets a stream update a component."""

    stream: str = Field(alias="from")
    """The stream."""
    to: str
    """The component."""
    variables: Several[str] | None = None
    """The variables that it updates. By default, all that are analysed."""
    weight: float = Field(1.0, ge=0, le=1)
    """Multiplies the localization weight. 0 is no link."""
    localization: Localizations | None = None
    """Replaces the component's localization on this link."""

    def overlaps(self, other: "Link") -> bool:
        """Whether both bring the same stream to the same variable."""
        if (self.stream, self.to) != (other.stream, other.to):
            return False
        return (
            self.variables is None or other.variables is None or bool({*self.variables} & {*other.variables})
        )


class Coupling(Settings):
    """Who sees what."""

    mode: Literal["weak", "strong"] = "weak"
    """`weak`: a component takes its own streams. `strong`: it takes others' too."""
    links: Several[Link] | None = None
    """When given, only these streams cross between components."""


class Computing(Settings):
    """How the numbers are computed."""

    threads: PositiveInt | None = None
    """Of each rank. By default, its share of the cores that it may use."""
    memory: Size = 2e9
    """The budget of one process. State is streamed in blocks that fit it."""
    precision: Literal["auto", "float32", "float64"] = "auto"
    """`auto` is float32 when every analysed field is stored in float32."""
    earth_radius: PositiveLength = EARTH_RADIUS
    """The radius of the sphere."""
    distance: Literal["great_circle", "chord"] = "great_circle"
    """How distance on the sphere is measured."""

    _world: Ranks = PrivateAttr(default_factory=lambda: SERIAL)

    @property
    def world(self) -> Ranks:
        """The ranks that do the computing."""
        return self._world

    def on(self, world: Ranks) -> Self:
        """Collective. The same settings, for a run on these ranks."""
        copy = self.model_copy()
        copy._world = world
        if world.size > 1 and len(set(world.allgather(repr(plain(self))))) > 1:
            raise InputError(
                "the ranks were given different configurations, but they make one run together. Give all "
                f"the same, or set {SWITCH}=off for separate runs."
            )
        return copy

    @property
    def sphere(self) -> Sphere:
        return Sphere(self.earth_radius, chord=self.distance == "chord")

    @property
    def thread_count(self) -> int:
        return self.threads or self.world.cores


class Config(Computing):
    """A whole configuration."""

    format_version: int = FORMAT_VERSION
    """The version of these keys."""
    window: Window | None = None
    """Observations outside it are rejected. Without one, all times count."""
    components: dict[Name, ComponentSettings] = Field(min_length=1)
    """The components, by name."""
    observations: dict[Name, StreamSettings] = Field(default_factory=dict)
    """The streams, by name."""
    coupling: Coupling = Coupling()
    """Which streams update which components."""
    output: FilePath = Field("out", validate_default=True)
    """The output folder."""
    report: bool = True
    """Whether to draw report.html."""
    ranks: dict[str, PositiveInt] | None = None
    """By component, its part of the MPI ranks, in proportion. By default all ranks solve each in turn."""

    def team(self, component: str) -> range:
        """The ranks that keep a component's files and solve it."""
        size = self.world.size
        if not self.ranks:
            return range(size)
        names = list(self.components)
        before = sum(self.ranks[name] for name in names[: names.index(component)])
        start, stop = (size * n // sum(self.ranks.values()) for n in (before, before + self.ranks[component]))
        return range(start, max(stop, start + 1))

    def owner(self, stream: str) -> str:
        """The component whose state a stream's operator reads."""
        return self.observations[stream].component or next(iter(self.components))

    def streams_of(self, component: str) -> list[str]:
        return [name for name in self.observations if self.owner(name) == component]

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, given: Any) -> Any:
        version = given.get("format_version") if isinstance(given, dict) else None
        if version is not None and str(version) != str(FORMAT_VERSION):
            raise ValueError(
                f".format_version: this release reads version {FORMAT_VERSION}, not {version!r}. "
                "Upgrade coupledda."
            )
        return given

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in set(self.components).intersection(_RESERVED):
            raise ValueError(f".components.{name}: the output folder uses this name. Choose another.")
        for name in self.ranks or ():
            self.require_component(name, ".ranks")
        if self.ranks is not None and (
            lacking := [name for name in self.components if name not in self.ranks]
        ):
            raise ValueError(f'.ranks: "{lacking[0]}" has no entry. Give every component one.')
        for name, stream in self.observations.items():
            key = f".observations.{name}"
            if stream.component is None and len(self.components) > 1:
                raise ValueError(
                    f"{key}.component: say whose state it observes: {', '.join(self.components)}."
                )
            self.require_component(self.owner(name), f"{key}.component")
            for partner in stream.operator.partners() if stream.operator else ():
                self.require_component(partner, f"{key}.operator")
        links = self.coupling.links or ()
        for index, link in enumerate(links):
            key = f".coupling.links[{index}]"
            self.require_stream(link.stream, f"{key}.from")
            self.require_component(link.to, f"{key}.to")
            if self.coupling.mode == "weak" and link.to != self.owner(link.stream):
                raise ValueError(f"{key}: it crosses components. Set coupling.mode to strong, or remove it.")
            if any(map(link.overlaps, links[:index])):
                raise ValueError(
                    f'{key}: "{link.stream}" is already linked to "{link.to}". Keep one link, or give '
                    "each its own `variables`."
                )
        return self

    def require_component(self, name: str, key: str) -> None:
        if name not in self.components:
            known = alternatives(name, self.components, "The components are")
            raise InputError(f'{key}: there is no component "{name}". {known}')

    def require_stream(self, name: str, key: str) -> None:
        if name not in self.observations:
            known = alternatives(name, self.observations, "The streams are")
            raise InputError(f'{key}: there is no stream "{name}". {known}')
