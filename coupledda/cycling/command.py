"""A model that is a program: one run for each member, from restart files to restart files."""

import logging
import shutil
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed, wait
from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveInt

from coupledda.base.errors import InputError, at_key
from coupledda.base.quantities import PositiveDuration
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.base.text import read_bytes
from coupledda.cycling.processes import Job, run_job
from coupledda.cycling.states import FileStates, MemberFiles
from coupledda.cycling.templates import fill, fill_path

CARRIED = ""  # the key of the files that belong to no component


def _word(given: Any) -> Any:
    return str(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


def _listed(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError(
            f'"{given}" would need a shell. Write a list of arguments: [program, first, second].'
        )
    return given


def _commands(given: Any) -> Any:
    several = isinstance(given, list | tuple) and any(isinstance(each, list | tuple) for each in given)
    return given if several else [given]


def _inside(name: str) -> str:
    if PurePath(name).is_absolute() or ".." in PurePath(name).parts or not PurePath(name).name:
        raise ValueError(f'"{name}" is not a file inside the member\'s folder. Give a relative name.')
    return name


Word = Annotated[str, BeforeValidator(_word)]
Arguments = Annotated[tuple[Word, ...], BeforeValidator(_listed)]
Inside = Annotated[str, AfterValidator(_inside)]


class Restart(Settings):
    """One file of a member's state, as the model names it in its folder."""

    input: Inside
    """Where the model reads it."""
    output: Inside
    """Where the model writes it at the end of the forecast. It may be `input`."""
    tiles: PositiveInt = 1
    """Stands for this many files, with `{tile}` from 1."""


class Carried(Restart):
    """A file that passes from one forecast to the next as it is."""

    initial: FilePath
    """The file that the first forecast gets."""


class Command(Settings):
    """Runs a program for each member, in a folder of its own. No value passes through a shell."""

    type: Literal["command"] = "command"
    run: Annotated[tuple[Annotated[Arguments, Field(min_length=1)], ...], BeforeValidator(_commands)]
    """A list of arguments; or several lists, which run in turn."""
    restarts: dict[str, Annotated[Several[Restart], Field(min_length=1)]]
    """The files of each component. Those of `background` go to them by name, or else in order."""
    carry: Several[Carried] = ()
    """Restart files that are not analysed."""
    link: dict[Inside, FilePath] = Field(default_factory=dict)
    """Links to make in the member's folder, to files or folders that the model only reads."""
    fill: dict[Inside, FilePath] = Field(default_factory=dict)
    """Text files to make there, from templates whose placeholders are filled in."""
    environment: dict[str, Word] = Field(default_factory=dict)
    """Variables to add to the environment."""
    launcher: Arguments = ()
    """Goes before each command, such as `[srun, -n, 8]`."""
    workers: PositiveInt | None = None
    """How many members run at once. By default, `threads`."""
    retries: NonNegativeInt = 1
    """How often a member that fails is started again, in a clean folder."""
    timeout: PositiveDuration | None = None
    """An attempt that takes longer has failed, and its processes are ended."""
    home: FilePath = Field(".", validate_default=True)
    """`{home}`, and where a program's relative path starts. By default, the configuration's folder."""

    def first_states(
        self, files: Mapping[str, MemberFiles], time: datetime, single: bool = False
    ) -> FileStates:
        """The components' initial files, checked against `restarts`, and joined by those to carry."""
        numbers = list(next(iter(files.values())))
        for name, members in files.items():
            wanted = sum(each.tiles for each in self.restarts[name])
            if list(members) != numbers:
                raise InputError(
                    f"components.{name}.background: its members are {list(members)}, but others' are "
                    f"{numbers}. One command runs all components, so give each the same members."
                )
            if other := next((own for own in members.values() if len(own) != wanted), None):
                raise InputError(
                    f"cycle.model.restarts.{name}: it names {wanted} files, but a member has {len(other)}: "
                    f"{', '.join(map(str, other))}. Give one entry for each."
                )
        carried = {}
        with at_key("cycle.model.carry"):
            for number in numbers:
                entries = _tiled(self.carry, self._values(number, time, time))
                carried[number] = tuple(_existing(fill_path(each.initial, at)) for each, at in entries)
        paired = {
            name: {
                number: self._paired(name, own, self._values(number, time, time))
                for number, own in each.items()
            }
            for name, each in files.items()
        }
        return FileStates(files={**paired, CARRIED: carried}, time=time, single=single)

    def _paired(self, name: str, paths: tuple[Path, ...], values: Mapping[str, Any]) -> tuple[Path, ...]:
        """A member's files in the order of `restarts`: each goes to the `input` that its name ends with."""
        with at_key(f"cycle.model.restarts.{name}"):
            inputs = [PurePath(fill(each.input, at)).name for each, at in _tiled(self.restarts[name], values)]
        found = tuple(path for each in inputs for path in paths if f".{path.name}".endswith(f".{each}"))
        return found if sorted(found) == sorted(paths) else paths

    def jobs(self, states: FileStates, end: datetime, folder: Path) -> dict[int, Job]:
        """What each member has to do. Raises InputError if a program or a file is missing."""
        with at_key("cycle.model"):
            return {number: self._job(states, number, end, folder) for number in states.files[CARRIED]}

    def advance(
        self, states: FileStates, end: datetime, folder: Path, workers: int, executor: Executor | None = None
    ) -> FileStates:
        jobs = self.jobs(states, end, folder)
        folder.mkdir(parents=True, exist_ok=True)
        with nullcontext(executor) if executor else ThreadPoolExecutor(self.workers or workers) as pool:
            _run_all(list(jobs.values()), pool)
        files = {
            name: {
                number: tuple(
                    job.folder / fill(each.output, at)
                    for each, at in _tiled(restarts, self._values(number, states.time, end))
                )
                for number, job in jobs.items()
            }
            for name, restarts in self._restarts().items()
        }
        return FileStates(files=files, time=end, single=states.single)

    def _restarts(self) -> dict[str, tuple[Restart, ...]]:
        return {**self.restarts, CARRIED: self.carry}

    def _values(self, member: int, start: datetime, end: datetime) -> dict[str, Any]:
        seconds = (end - start).total_seconds()
        spans = {"seconds": seconds, "hours": seconds / 3600, "days": seconds / 86400}
        whole = {name: int(each) if each.is_integer() else each for name, each in spans.items()}
        return {"member": member, "start": start, "end": end, **whole, "home": str(self.home)}

    def _job(self, states: FileStates, number: int, end: datetime, folder: Path) -> Job:
        values = self._values(number, states.time, end)
        files = [
            (fill(each.input, at), fill(each.output, at), path)
            for name, restarts in self._restarts().items()
            for (each, at), path in zip(_tiled(restarts, values), states.files[name][number], strict=True)
        ]
        links = {fill(name, values): _existing(fill_path(path, values)) for name, path in self.link.items()}
        texts = {fill(name, values): _filled_text(path, values) for name, path in self.fill.items()}
        inputs, outputs = [each[0] for each in files], [each[1] for each in files]
        _refuse_clashes([*inputs, *links, *texts], list(links))
        _refuse_clashes([*outputs, *links], list(links))
        launcher = self._arguments(self.launcher, values, True)
        return Job(
            title=f"the forecast of member {number} from {states.time} to {end}",
            folder=folder / f"mem{number:03d}",
            commands=tuple((*launcher, *self._arguments(each, values, not launcher)) for each in self.run),
            environment={name: fill(text, values) for name, text in self.environment.items()},
            copies={name: path for name, _, path in files},
            links=links,
            texts=texts,
            outputs=tuple(outputs),
            retries=self.retries,
            timeout=self.timeout.total_seconds() if self.timeout else None,
            stop=folder / ".stop",
        )

    def _arguments(self, given: tuple[str, ...], values: Mapping[str, Any], local: bool) -> list[str]:
        """A `local` program is started here, so it has to be found here."""
        words = [fill(word, values) for word in given]
        if words and "/" in words[0]:
            words[0] = str(self.home / words[0])
        if words and local and not shutil.which(words[0], path=self.environment.get("PATH")):
            raise InputError(
                f'"{words[0]}" is not a program that can be run. Check its path and permissions.'
            )
        return words


def _tiled(restarts: tuple[Any, ...], values: Mapping[str, Any]) -> Iterator[tuple[Any, Mapping[str, Any]]]:
    """Each file's entry, with the values of its placeholders."""
    return ((each, {**values, "tile": tile}) for each in restarts for tile in range(1, each.tiles + 1))


def _existing(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"{path} does not exist. Correct the path.")
    return path


def _filled_text(template: Path, values: Mapping[str, Any]) -> bytes:
    path = fill_path(template, values)
    with at_key(str(path)):
        return fill(read_bytes(path).decode(errors="surrogateescape"), values).encode(
            errors="surrogateescape"
        )


def _refuse_clashes(names: list[str], links: list[str]) -> None:
    paths = [PurePath(name) for name in names]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f'"{path}" names two files of a member. Give each its own name.')
        for link in set(map(PurePath, links)).intersection(path.parents):
            raise InputError(
                f'.link: "{path}" lies in the linked folder "{link}", so every member would write to that '
                "one. Link its files one by one."
            )


def _run_all(jobs: list[Job], pool: Executor) -> None:
    """The first member that fails for good stops the others."""
    futures = {pool.submit(run_job, job): job for job in jobs}
    try:
        for future in as_completed(futures):
            for problem in future.result():
                logging.getLogger("coupledda").warning(
                    "%s: %s was retried, as %s.", "cycle.model", futures[future].title, problem
                )
    except BaseException:
        running = [future for future in futures if not future.cancel()]
        with suppress(OSError):
            jobs[0].stop.touch()
        wait(running)
        raise
