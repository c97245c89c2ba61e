"""The output folder: ours alone, and changed only by whole parts."""

import fcntl
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from coupledda.base.errors import InputError

# Lists the files that we wrote, so that replacing the folder never deletes anyone else's.
MARKER = ".coupledda"
_FORMAT_VERSION = 1
_PARTIAL = ".partial-"


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder that holds an input, or that we did not make."""
    output = output.resolve()
    for path in inputs:
        if path.resolve().is_relative_to(output) or (path.parent.resolve() / path.name).is_relative_to(
            output
        ):
            raise InputError(
                f"output: {output} holds the input {path}, and would overwrite it. Choose another folder."
            )
    blocker = next(each for each in (output, *output.parents) if each.exists())
    if not blocker.is_dir():
        raise InputError(f"output: {blocker} is a file. Choose a folder.")
    if not os.access(blocker, os.W_OK):
        raise InputError(f"output: {blocker} cannot be written. Choose another folder.")
    if output.exists() and not (output / MARKER).exists() and (first := next(_files(output), None)):
        raise InputError(
            f"output: {output} is not an output folder of coupledda, and holds {first}. "
            "Choose a new or empty folder."
        )


@contextmanager
def whole_folder(output: Path) -> Iterator[Path]:
    """Yield an empty folder that replaces `output` if, and only if, the block succeeds."""
    output = output.resolve()
    _refuse_strangers(output, output)
    with _staging(output) as staging:
        fresh = staging / "new"
        fresh.mkdir()
        yield fresh
        _write_marker(fresh, set(_files(fresh)))
        _refuse_strangers(output, output)
        _swap(fresh, output, staging)


@contextmanager
def one_part(output: Path, name: str) -> Iterator[Path]:
    """Yield a path to build `output/name` at, a file or a folder. Other jobs may be adding other parts."""
    target = output / name
    with locked(output):
        _refuse_strangers(output, target)
    with _staging(output / name.replace("/", "-")) as staging:
        fresh = staging / target.name
        yield fresh
        with locked(output):
            added = {f"{name}/{each}" for each in _files(fresh)} if fresh.is_dir() else {name}
            _write_marker(output, _manifest(output) | added)
            target.parent.mkdir(exist_ok=True)
            _swap(fresh, target, staging)


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Hold the folder against other jobs, making it first if need be."""
    output.mkdir(parents=True, exist_ok=True)
    with (output / MARKER).open("a") as marker:
        fcntl.flock(marker, fcntl.LOCK_EX)
        yield


@contextmanager
def _staging(target: Path) -> Iterator[Path]:
    """A hidden folder beside `target`. It is locked while in use, so an unlocked one is a killed run's."""
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{target.name}{_PARTIAL}"
    for left in target.parent.iterdir():
        if left.name.startswith(prefix):
            with suppress(OSError), (left / "lock").open("r+") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(left)
    staging = target.parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    try:
        staging.mkdir()
    except PermissionError:
        raise InputError(
            f"output: {target.parent} cannot be written. Choose a folder inside one that can."
        ) from None
    try:
        with (staging / "locking").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            (staging / "locking").rename(staging / "lock")
            yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap(fresh: Path, target: Path, staging: Path) -> None:
    if target.is_dir():
        target.rename(staging / ".replaced")
    fresh.replace(target)


def _files(folder: Path) -> Iterator[str]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not (name.startswith(".") and _PARTIAL in name))
        for name in sorted(set(names) - {MARKER, ".DS_Store"}):
            yield Path(parent, name).relative_to(folder).as_posix()


def _manifest(output: Path) -> set[str]:
    marker = output / MARKER
    try:
        text = marker.read_text(encoding="utf-8") if marker.exists() else ""
        return set(json.loads(text)["files"]) if text else set()
    except (ValueError, KeyError, TypeError):
        raise InputError(f"output: {marker} is damaged. Move the folder away, or choose another.") from None


def _write_marker(output: Path, files: set[str]) -> None:
    # Written in place, since other jobs hold this very file open as their lock.
    text = json.dumps({"format_version": _FORMAT_VERSION, "files": sorted(files)}, indent=0)
    (output / MARKER).write_text(text, encoding="utf-8")


def _refuse_strangers(output: Path, part: Path) -> None:
    # A demo's folder holds output folders, each with its own list.
    folders = [output, *(marker.parent for marker in part.glob(f"*/**/{MARKER}"))]
    ours = {folder / name for folder in folders for name in _manifest(folder)}
    for name in _files(part) if part.is_dir() else [""] if part.exists() else []:
        if part / name not in ours:
            raise InputError(
                f"output: coupledda did not write {part / name}, and a new run would delete it. "
                "Move it away, or choose another folder."
            )
