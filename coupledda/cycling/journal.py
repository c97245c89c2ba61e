"""Saving and resuming a run, whose folder is consistent at every moment.

The checkpoint is replaced in one step, after all that it refers to is on disk. Whatever is newer than it
belongs to an unfinished cycle, and is removed when the run resumes.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from coupledda.base.durable import replacing, sync
from coupledda.base.errors import InputError
from coupledda.base.settings import paths_in, plain
from coupledda.coupling.summary import strict_json
from coupledda.cycling.checkpoint import Progress, read_checkpoint, write_checkpoint
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.folder import cycle_folder
from coupledda.cycling.states import FileStates
from coupledda.diagnostics.history import STATISTICS

CHECKPOINT = "checkpoint.npz"
# These may change between the parts of a run, as they do not change its numbers.
_FREE_KEYS = {
    *("output", "threads", "memory", "report"),
    *(f"cycle.{key}" for key in ("count", "keep", "checkpoint_every")),
    *(f"cycle.model.{key}" for key in ("launcher", "workers", "retries", "timeout", "threads")),
}


def identity(config: CycleConfig) -> dict[str, Any]:
    """The settings that shape the result, by dotted key. Paths are as seen from the output folder."""
    paths = {str(path): os.path.relpath(path, config.output) for path in paths_in(config)}

    def flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
        if key in _FREE_KEYS:
            return
        if isinstance(value, dict):
            for name, each in value.items():
                yield from flat(each, f"{key}.{name}".lstrip("."))
        elif isinstance(value, list):
            for index, each in enumerate(value):
                yield from flat(each, f"{key}[{index}]")
        else:
            yield key, paths.get(value, value)

    # The order of the streams is that of the sums over observations.
    return dict(flat(plain(config), "")) | {"the order of observations": list(config.observations)}


class Journal:
    """Saves and restores a run. Use it while the folder is `held`."""

    def __init__(self, config: CycleConfig, settings: Mapping[str, Any]) -> None:
        self._config, self._settings = config, json.loads(json.dumps(settings))
        self._folder = config.output
        self._length = 0  # the bytes of statistics that the checkpoint vouches for

    def last(self) -> tuple[Progress | None, dict[str, Any]]:
        """The checkpoint, if there is one, and its facts. Refuses that of another configuration."""
        if not (self._folder / CHECKPOINT).exists():
            return None, {}
        progress, facts = read_checkpoint(self._folder / CHECKPOINT)
        before, now = facts["settings"], self._settings
        if changed := [key for key in {**before, **now} if before.get(key) != now.get(key)]:
            changes = "; ".join(f"{key} was {before.get(key)} and is {now.get(key)}" for key in changed[:5])
            raise InputError(
                f"output: {self._folder} holds {progress.number} cycles of a run with other settings: "
                f"{changes}. Set them back to resume it, or choose another folder."
            )
        if progress.number > self._config.cycle.count:
            raise InputError(
                f"cycle.count: {self._folder} holds {progress.number} cycles already, more than "
                f"{self._config.cycle.count}. Raise it, or choose another folder."
            )
        statistics = self._folder / STATISTICS
        for path in [statistics, *_files_of(progress)]:
            if not path.exists() or (path == statistics and path.stat().st_size < facts["statistics"]):
                raise InputError(
                    f"output: the checkpoint needs {path}, which is missing or cut short. Restore it, or "
                    "choose another folder."
                )
        return progress, facts

    def resume(self) -> tuple[Progress | None, dict[str, Any]]:
        """As `last`, and remove what an unfinished cycle left."""
        progress, facts = self.last()
        self._length, done = facts.get("statistics", 0), progress.number if progress else 0
        with (self._folder / STATISTICS).open("ab") as file:
            file.truncate(self._length)
        for number, folder in self._cycles().items():
            if number > done:
                shutil.rmtree(folder)
        if done < self._config.cycle.count:
            for name in ("summary.json", "report.html"):
                (self._folder / name).unlink(missing_ok=True)
        if progress:
            self._prune(progress)
        return progress, facts

    def save(
        self, progress: Progress, records: Sequence[Mapping[str, Any]], facts: Mapping[str, Any]
    ) -> None:
        """Make a checkpoint. `records` are the statistics since the last one."""
        for record in records:
            for parent, _, names in os.walk(cycle_folder(self._config, record["cycle"])):
                for path in (Path(parent, name) for name in [*names, ""]):
                    if not path.is_symlink() and (path.is_file() or path.is_dir()):
                        sync(path)
        lines = "".join(json.dumps(strict_json(record)) + "\n" for record in records).encode()
        with (self._folder / STATISTICS).open("ab") as file:
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        self._length += len(lines)
        facts = {**facts, "settings": self._settings, "statistics": self._length}
        with replacing(self._folder / CHECKPOINT) as path, path.open("wb") as archive:
            write_checkpoint(archive, progress, facts, self._folder)
        self._prune(progress)

    def _cycles(self) -> dict[int, Path]:
        folder = self._folder / "cycles"
        return {int(p.name): p for p in folder.iterdir() if p.name.isdecimal()} if folder.is_dir() else {}

    def _prune(self, progress: Progress) -> None:
        keep = self._config.cycle.keep
        if keep == "all":
            return
        needed = {parent for path in _files_of(progress) for parent in path.parents}
        for number, folder in self._cycles().items():
            if number <= progress.number - keep and folder not in needed:
                sync(self._folder)  # The new checkpoint's name must outlast the old one's files.
                shutil.rmtree(folder)


def _files_of(progress: Progress) -> list[Path]:
    return [path for each in progress.all_states() if isinstance(each, FileStates) for path in each.paths()]
