"""The service's own state under the root: its lock, token, address, and one file for each cycle."""

import fcntl
import json
import os
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from coupledda.base.durable import replacing, sync
from coupledda.base.errors import InputError
from coupledda.service.cycles import Cycle, Step
from coupledda.service.protocol import (
    ADDRESS_FILE,
    STATE_FOLDER,
    TOKEN_FILE,
    TOKEN_VARIABLE,
    token_from_environment,
    valid_token,
)

FORMAT_VERSION = 1
_WORKERS_SECONDS = 60


@dataclass(frozen=True)
class Store:
    root: Path
    workers_lock: int  # Workers inherit it, so no new server starts while one of them can still write.

    @property
    def folder(self) -> Path:
        return self.root / STATE_FOLDER

    def token(self) -> tuple[str, str]:
        """The token, and where it comes from."""
        if token := token_from_environment():
            return token, TOKEN_VARIABLE
        path = self.folder / TOKEN_FILE
        if not path.exists():
            _write(path, secrets.token_urlsafe(32))
        _require_private(path)
        return valid_token(path.read_text(encoding="utf-8"), str(path)), str(path)

    @contextmanager
    def announcing(self, url: str) -> Iterator[None]:
        _write(self.folder / ADDRESS_FILE, url)
        try:
            yield
        finally:
            (self.folder / ADDRESS_FILE).unlink(missing_ok=True)

    def save(self, cycle: Cycle) -> None:
        _write(self._path(cycle), json.dumps({"format_version": FORMAT_VERSION, **asdict(cycle)}))

    def forget(self, cycle: Cycle) -> None:
        self._path(cycle).unlink(missing_ok=True)

    def load(self) -> list[Cycle]:
        """Every cycle, the oldest first."""
        return sorted(map(_read, self.folder.glob("cycle-*.json")), key=lambda cycle: cycle.submitted)

    def _path(self, cycle: Cycle) -> Path:
        return self.folder / f"cycle-{cycle.id}.json"


@contextmanager
def open_store(root: Path) -> Iterator[Store]:
    """Hold a root against other servers."""
    if not root.is_dir():
        raise InputError(f"--root: {root} is not a folder. Name the folder that holds the runs' files.")
    root = root.resolve()
    folder = root / STATE_FOLDER
    folder.mkdir(mode=0o700, exist_ok=True)
    _require_private(folder)
    with (folder / "server.lock").open("a") as server, (folder / "workers.lock").open("a") as workers:
        if not _acquired(server.fileno(), seconds=1):
            raise InputError(f"--root: {root} already has a server. Use it, stop it, or choose another root.")
        (folder / ADDRESS_FILE).unlink(missing_ok=True)
        # The workers of a killed server take a moment to follow it.
        if not _acquired(workers.fileno(), _WORKERS_SECONDS):
            raise InputError(f"--root: a worker of the last server of {root} is still running. End it first.")
        yield Store(root, workers.fileno())


def _acquired(lock: int, seconds: int) -> bool:
    for _ in range(10 * seconds):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            time.sleep(0.1)
    return False


def _require_private(path: Path) -> None:
    status = path.lstat()
    if stat.S_ISLNK(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise InputError(f"{path} must be yours alone, and not a link. Run `chmod go=` on it, or remove it.")


def _write(path: Path, text: str) -> None:
    """Replace a file whole, readable by its owner only, and durably."""
    with replacing(path) as partial:
        partial.touch(0o600)
        partial.write_text(text + "\n", encoding="utf-8")
    sync(path.parent)


def _read(path: Path) -> Cycle:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if (version := record.pop("format_version")) == FORMAT_VERSION:
            return Cycle(**record | {"steps": [Step(**step) for step in record["steps"]]})
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. Move it away, and submit that cycle again.") from None
    raise InputError(
        f"{path}: this release reads version {FORMAT_VERSION}, not {version}. Upgrade coupledda."
    )
