"""The client and its commands, against a real server and against stand-ins on loopback."""

import json
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import coupledda as cda
from coupledda.service import Client
from support.cases import command
from support.serving import PATIENCE, environment

EXAMPLE = Path(__file__).parents[2] / "examples" / "service"


@contextmanager
def stand_in(*answers):
    """Gives each (status, headers, body) in turn; None hangs up. Yields its URL and the tokens it gets."""
    tokens = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            tokens.append(self.headers["Authorization"])
            if answer := answers[len(tokens) - 1]:
                self.send_response(answer[0])
                for header in answer[1].items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(json.dumps(answer[2]).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", tokens
        finally:
            server.shutdown()


def test_the_token_goes_through_no_proxy(server, monkeypatch):
    with stand_in() as (proxy, tokens):
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, proxy)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "")
        assert Client(server.url, server.token).cycles() == server.request("GET", "/cycles")[1]["cycles"]
    assert tokens == []


@pytest.mark.parametrize("code", [301, 302, 307, 308])
def test_the_token_follows_no_redirect(code):
    with (
        stand_in() as (elsewhere, leaked),
        stand_in((code, {"Location": f"{elsewhere}/cycles"}, {})) as (url, tokens),
        pytest.raises(ConnectionError, match="redirects"),
    ):
        Client(url, "secret").cycles()
    assert (tokens, leaked) == (["Bearer secret"], [])


def test_waiting_outlasts_an_outage():
    waiting, done = ((200, {}, {"state": state}) for state in ("waiting", "done"))
    with stand_in(waiting, None, (503, {}, {}), done) as (url, _):
        assert Client(url, "secret").wait("cycle") == {"state": "done"}


def test_the_client_says_what_is_wrong(server, case, tmp_path):
    cycle = server.client.submit(case / "config.yaml")
    for call, kind, words in (
        (lambda: Client(server.url, "wrong").cycles(), cda.InputError, "token is missing or wrong"),
        (lambda: Client(server.url, "two\nlines"), cda.InputError, "holds no token"),
        (lambda: Client("nowhere", "token").cycles(), cda.InputError, "not the URL"),
        (lambda: Client(root=tmp_path).cycles(), ConnectionError, "no server of"),
        (lambda: server.client.status(""), cda.InputError, "is empty"),
        (lambda: server.client.wait(cycle, "see"), cda.InputError, 'Did you mean "sea"'),
        (lambda: server.client.wait(cycle, timeout=0), TimeoutError, "still waiting"),
    ):
        with pytest.raises(kind, match=words):
            call()


def test_a_deadline_is_a_duration_or_a_time(server, case):
    moment = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)
    for index, deadline in enumerate([3600, "1h", "PT1H", timedelta(hours=1), moment]):
        cycle = server.client.submit(case / "config.yaml", {"output": case / f"out{index}"}, deadline)
        submitted, due = (
            datetime.fromisoformat(server.client.status(cycle)[k]) for k in ("submitted", "deadline")
        )
        expected = moment if deadline is moment else submitted + timedelta(hours=1)
        assert abs(due - expected) <= timedelta(milliseconds=1)


def test_the_commands_tell_a_failure_from_bad_input(server, case):
    (case / "sst.csv").unlink()
    cycle = server.client.submit(case / "config.yaml")
    server.client.ready(cycle, "sea")
    failed = command("wait", cycle, "--root", server.root, env=environment(), timeout=PATIENCE)
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "sea: observations.sst.file: there is no" in failed.stderr
    variables = environment(COUPLEDDA_TOKEN=server.token)
    refused = command("ready", cycle, "ice", "--url", server.url, env=variables, timeout=PATIENCE)
    assert (refused.returncode, 'there is no component "ice"' in refused.stderr) == (2, True)


@pytest.mark.skipif(not shutil.which("make"), reason="the example's workflow manager is make")
def test_the_example_workflow_runs(server):
    folder = shutil.copytree(EXAMPLE, server.root / "workflow")
    tools = f"PYTHON={sys.executable}", f"COUPLEDDA={sys.executable} -m coupledda"
    variables = environment(COUPLEDDA_ROOT=str(server.root), MAKEFLAGS="")
    done = subprocess.run(
        ["make", "-j", "-k", "DATE=2020-03-02", *tools],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    assert Path((folder / "2020-03-02/ocean.analysed").read_text().strip(), "analysis/ocean.nc").exists()
    summary = json.loads((folder / "2020-03-02/out/summary.json").read_text())
    assert (summary["window"]["begin"], summary["warnings"]) == ("2020-03-02T00:00:00Z", [])
