"""A real `coupledda serve` on loopback, and plain requests to it."""

import fcntl
import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection

from coupledda.service import Client

PATIENCE = 300  # seconds: a step may have to compile kernels on a busy machine


def eventually(condition):
    """The first true value of `condition()`."""
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, "the awaited state never came"
        time.sleep(0.05)
    return value


def environment(**variables):
    """Ours, without any address or token of the user's own service."""
    names = ("COUPLEDDA_TOKEN", "COUPLEDDA_URL", "COUPLEDDA_ROOT")
    return {name: value for name, value in os.environ.items() if name not in names} | variables


class Server:
    """Serves `root` on a port that the system chooses. Its log lies beside the root."""

    def __init__(self, root, *options, **variables):
        self.root, self.state, self.log = root, root / ".coupledda-service", root.with_suffix(".log")
        self._command = [sys.executable, "-m", "coupledda", "serve", "--root", root, "--port", "0", *options]
        self._variables = variables

    def __enter__(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                self._command,
                env=environment(**self._variables),
                stdout=log,
                stderr=log,
                cwd=self.root.parent,
            )
        try:
            eventually(lambda: "Serving" in self.log.read_text() or self.process.poll() is not None)
            assert self.process.poll() is None, self.log.read_text()
        except BaseException:
            self.__exit__()
            raise
        self.url = (self.state / "address").read_text().strip()
        self.token = self._variables.get("COUPLEDDA_TOKEN") or (self.state / "token").read_text().strip()
        self.client = Client(self.url, self.token)
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
        eventually(self._workers_have_ended)

    def _workers_have_ended(self):
        with (self.state / "workers.lock").open() as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
        return True

    def request(self, method, route, body=None, authorization=None):
        """The status, and the answer: decoded if it is JSON."""
        headers = {"Content-Type": "application/json"}
        if authorization != "":
            headers["Authorization"] = authorization or f"Bearer {self.token}"
        with closing(HTTPConnection(self.url.removeprefix("http://"), timeout=PATIENCE)) as connection:
            connection.request(method, route, json.dumps(body) if isinstance(body, dict) else body, headers)
            response = connection.getresponse()
            content = response.read()
        is_json = response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(content) if is_json else content

    def run(self, cycle, *components):
        """Say that these components are ready, and wait for the cycle."""
        for name in components:
            self.client.ready(cycle, name)
        return self.client.wait(cycle, timeout=PATIENCE)

    def until(self, cycle, condition):
        """The first status that meets `condition`."""
        return eventually(lambda: condition(status := self.client.status(cycle)) and status)

    def workers_of(self, cycle):
        """The ids of the processes that ran a cycle's steps, from the log."""
        return [int(pid) for pid in re.findall(rf"{cycle}: .* runs in process (\d+)", self.log.read_text())]
