"""A client for job scripts."""

import json
import math
import os
import time
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from coupledda.base.errors import InputError, alternatives
from coupledda.service.protocol import (
    ADDRESS_FILE,
    ENDED,
    STATE_FOLDER,
    TOKEN_FILE,
    TOKEN_VARIABLE,
    token_from_environment,
    valid_token,
)

_ANSWER_SECONDS = 120
_OUTAGE_SECONDS = 120


class Client:
    """Talks to `coupledda serve`.

    The address is `url`, else that of the server of `root`. With neither, they come from COUPLEDDA_URL and
    COUPLEDDA_ROOT, and the root is otherwise the working folder. The token is `token`, else COUPLEDDA_TOKEN,
    else the one stored under the root.

    A refusal raises InputError. A server that is absent, full or broken raises ConnectionError.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, root: str | os.PathLike[str] | None = None
    ) -> None:
        self._url = url or (None if root else os.environ.get("COUPLEDDA_URL"))
        self._root = Path(root or os.environ.get("COUPLEDDA_ROOT", ".")).absolute()
        self._token = token_from_environment() if token is None else valid_token(token, "`token`")

    def submit(
        self,
        config: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        deadline: str | float | timedelta | datetime | None = None,
    ) -> str:
        """Post a cycle and return its id. `config` is relative to the root, or absolute."""
        body = {"config": config, "overrides": dict(overrides or {}), "deadline": deadline}
        return str(self._json("POST", "cycles", body=body)["id"])

    def ready(self, cycle: str, component: str) -> dict[str, Any]:
        """Say that a component's background and observation files are in place."""
        return self._json("POST", "cycles", cycle, "components", component, "ready")

    def status(self, cycle: str) -> dict[str, Any]:
        """The state of a cycle and its components, with what each waits for, progress and errors."""
        return self._json("GET", "cycles", cycle)

    def cycles(self) -> list[dict[str, Any]]:
        """The status of every cycle, the oldest first."""
        return list(self._json("GET", "cycles")["cycles"])

    def cancel(self, cycle: str) -> dict[str, Any]:
        """Stop a cycle, and any of its steps that is running."""
        return self._json("POST", "cycles", cycle, "cancel")

    def summary(self, cycle: str) -> dict[str, Any]:
        """The contents of the cycle's summary.json."""
        return self._json("GET", "cycles", cycle, "summary")

    def wait(self, cycle: str, component: str | None = None, timeout: float | None = None) -> dict[str, Any]:
        """Return the cycle's status once it, or `component`, is done, failed or cancelled.

        Waits through a restart of the server. Raises TimeoutError after `timeout` seconds.
        """
        start = answered = time.monotonic()
        end = math.inf if timeout is None else start + timeout
        status = self.status(cycle)
        if component is not None and component not in status["components"]:
            known = alternatives(component, status["components"], "The components are")
            raise InputError(f'there is no component "{component}". {known}')
        while (state := (status["components"][component] if component else status)["state"]) not in ENDED:
            now = time.monotonic()
            if now >= end:
                raise TimeoutError(f"{component or 'cycle ' + cycle} is still {state} after {timeout:g} s.")
            # Polling at a twentieth of the time so far adds at most that share to the wait.
            time.sleep(min(max((now - start) / 20, 0.01), 2, end - now))
            try:
                status, answered = self.status(cycle), time.monotonic()
            except ConnectionError:
                if time.monotonic() - answered > _OUTAGE_SECONDS:
                    raise
        return status

    def _json(self, method: str, *route: str, body: Any = None) -> dict[str, Any]:
        if not all(route):
            raise InputError("a cycle's id or a component's name is empty. Check that `submit` succeeded.")
        url = self._url or self._stored_address()
        headers = {"Authorization": f"Bearer {self._token or self._stored_token()}"}
        headers["Content-Type"] = "application/json"
        content = None if body is None else json.dumps(body, default=_as_text).encode()
        connection, prefix = _connection(url)
        try:
            path = "/".join([prefix, *(quote(part, safe="") for part in route)])
            connection.request(method, path, content, headers)
            response = connection.getresponse()
            if response.status // 100 == 3:
                raise ConnectionError("it redirects, and the token is sent to no other address")
            if not isinstance(answer := json.loads(response.read()), dict):
                raise ConnectionError("something else does")
        except (OSError, HTTPException, ValueError) as error:
            raise ConnectionError(
                f"no coupledda service answers at {url} ({error}). Start `coupledda serve`."
            ) from None
        finally:
            connection.close()
        if response.status < HTTPStatus.MULTIPLE_CHOICES:
            return answer
        passing = response.status == HTTPStatus.TOO_MANY_REQUESTS or response.status >= 500
        raise (ConnectionError if passing else InputError)(answer.get("detail", response.reason))

    def _stored_address(self) -> str:
        try:
            return (self._root / STATE_FOLDER / ADDRESS_FILE).read_text(encoding="utf-8").strip()
        except OSError as error:
            raise ConnectionError(
                f"no server of {self._root} is found ({error.strerror}). Start `coupledda serve` there, or "
                "give the root or the URL of one."
            ) from None

    def _stored_token(self) -> str:
        path = self._root / STATE_FOLDER / TOKEN_FILE
        try:
            return valid_token(path.read_text(encoding="utf-8"), str(path))
        except OSError as error:
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Set {TOKEN_VARIABLE}, or give the server's root."
            ) from None


def _connection(url: str) -> tuple[HTTPConnection, str]:
    """Unlike urllib, this follows no proxy and no redirect, so the token goes to this address alone."""
    try:
        parts = urlsplit(url)
        kind, usual_port = {"http": (HTTPConnection, 80), "https": (HTTPSConnection, 443)}[parts.scheme]
        if parts.hostname:
            port = usual_port if parts.port is None else parts.port
            return kind(parts.hostname, port, timeout=_ANSWER_SECONDS), parts.path.rstrip("/")
    except (KeyError, ValueError, HTTPException):
        pass
    raise InputError(f'"{url}" is not the URL of a server. Write it like http://127.0.0.1:8642.')


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    raise InputError(f"{value!r:.80} cannot be sent. Give numbers, text, times, paths, lists and mappings.")
