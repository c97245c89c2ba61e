"""Cycles on a real server."""

import json
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import coupledda as cda
from coupledda.service import Client
from support.cases import command, simple_case
from support.serving import PATIENCE, Server, environment


def assert_same_bits(one, other, *components):
    paths = [path.relative_to(one) for name in components for path in (one / name).rglob("*.nc")]
    assert len(paths) > 4 * len(components)
    for path in paths:
        xr.testing.assert_identical(xr.load_dataset(one / path), xr.load_dataset(other / path))


def states(status):
    return status["state"], {name: entry["state"] for name, entry in status["components"].items()}


def stall_sea(server, case, **options):
    """Start a cycle whose sea observer stays running, since its table is a pipe that nobody writes to."""
    (case / "sst.csv").rename(case / "kept.csv")
    os.mkfifo(case / "sst.csv")
    cycle = server.client.submit(case / "config.yaml", **options)
    server.client.ready(cycle, "air")
    server.until(cycle, lambda status: status["streams"]["t2m"]["state"] == "done")
    server.client.ready(cycle, "sea")
    reading = {"stage": "read sst", "share": 0}
    status = server.until(cycle, lambda status: status["components"]["sea"]["progress"] == reading)
    assert states(status) == ("running", {"air": "waiting", "sea": "running"})
    return cycle


@pytest.mark.parametrize(("first", "second"), [("air", "sea"), ("sea", "air")])
def test_either_order_of_arrival_gives_the_bits_of_analyze(server, case, analysed, first, second):
    stream = {"air": "t2m", "sea": "sst"}
    (case / second).rename(case / "forecasting")
    cycle = server.client.submit(f"{case.name}/config.yaml")
    server.client.ready(cycle, first)
    status = server.until(cycle, lambda status: status["streams"][stream[first]]["state"] == "done")
    assert states(status) == ("waiting", {"air": "waiting", "sea": "waiting"})
    assert status["components"][first]["waiting_for"]["streams"] == [stream[second]]
    assert status["components"][second]["waiting_for"]["backgrounds"] == [second]
    published = (case / f"out/observations/{stream[first]}.nc").read_bytes()
    assert server.request("GET", f"/cycles/{cycle}/streams/{stream[first]}") == (200, published)
    for route in (f"streams/{stream[second]}", "summary"):
        assert server.request("GET", f"/cycles/{cycle}/{route}")[0] == 409

    (case / "forecasting").rename(case / second)
    status = server.run(cycle, first, second, second)

    assert states(status) == ("done", {"air": "done", "sea": "done"})
    assert_same_bits(analysed / "joint", case / "out", "air", "sea")
    joint = json.loads((analysed / "joint/summary.json").read_text())
    assert server.client.summary(cycle)["observations"] == joint["observations"]
    assert server.client.ready(cycle, first) == server.client.cancel(cycle) == status
    assert len(server.workers_of(cycle)) == 5


def test_a_solver_does_not_wait_for_a_partner_that_it_takes_nothing_from(server, case):
    overrides = {"coupling.links": [{"from": "t2m", "to": "sea"}]}
    cda.run(case / "config.yaml", overrides | {"output": "joint"})
    cycle = server.client.submit(case / "config.yaml", overrides)
    (case / "config.yaml").write_text("edited after the cycle was accepted")
    server.client.ready(cycle, "air")
    assert states(server.client.wait(cycle, "air", PATIENCE)) == (
        "waiting",
        {"air": "done", "sea": "waiting"},
    )
    assert server.run(cycle, "sea")["state"] == "done"
    assert_same_bits(case / "joint", case / "out", "air", "sea")


def test_an_earlier_cycle_in_the_same_folder_does_not_complete_this_one(server, case):
    weak = {"coupling.mode": "weak"}
    server.run(server.client.submit(case / "config.yaml", weak), "air", "sea")
    assert (case / "out/summary.json").exists()
    cycle = server.client.submit(case / "config.yaml", weak)
    server.client.ready(cycle, "air")
    assert server.client.wait(cycle, "air", PATIENCE)["components"]["air"]["state"] == "done"
    assert not (case / "out/summary.json").exists()


def test_after_the_deadline_the_others_go_on_and_nothing_stale_is_left(server, case):
    cda.run(case / "config.yaml", {"coupling.mode": "weak", "output": "alone"})
    earlier = server.client.submit(case / "config.yaml")
    assert server.run(earlier, "air", "sea")["state"] == "done"

    # On a busy machine even the punctual component can miss a short deadline.
    for seconds in (1, 10, 100):
        cycle = server.client.submit(case / "config.yaml", {"report": True}, deadline=seconds)
        if server.request("POST", f"/cycles/{cycle}/components/air/ready")[0] == 200:
            break
    status = server.run(cycle)

    assert states(status) == ("done", {"air": "done", "sea": "failed"})
    assert status["components"]["air"]["missing_streams"] == ["sst"]
    assert_same_bits(case / "alone", case / "out", "air")
    summary = server.client.summary(cycle)
    assert summary["components"]["air"]["missing_streams"] == ["sst"]
    assert summary["warnings"] == ["air was solved without sst.", "sea was not analysed."]
    assert b"sea was not analysed." in server.request("GET", f"/cycles/{cycle}/report")[1]
    assert not (case / "out/sea").exists()
    assert not (case / "out/observations/sst.nc").exists()
    assert server.request("GET", f"/cycles/{earlier}/summary")[0] == 410
    with pytest.raises(cda.InputError, match="sea was not ready by the deadline"):
        server.client.ready(cycle, "sea")


def test_without_a_deadline_a_failed_partner_fails_those_that_need_it(server, case):
    shutil.rmtree(case / "sea")
    status = server.run(server.client.submit(case / "config.yaml"), "air", "sea")
    assert states(status) == ("failed", {"air": "failed", "sea": "failed"})
    with pytest.raises(cda.InputError) as refusal:
        cda.run(case / "config.yaml")
    assert status["error"].split(" holds:")[0] == str(refusal.value).split(" holds:")[0]
    assert 'air needs "sst"' in status["components"]["air"]["error"]


def test_the_crash_of_a_worker_fails_only_its_step(server, case):
    cycle = stall_sea(server, case, deadline="1h")
    os.kill(server.workers_of(cycle)[-1], signal.SIGKILL)
    status = server.run(cycle)
    assert states(status) == ("failed", {"air": "done", "sea": "failed"})
    assert "the worker died (signal 9)" in status["components"]["sea"]["error"]
    assert "air was solved without sst." in server.client.summary(cycle)["warnings"]


def test_cancelling_stops_a_running_step_and_frees_the_output(server, case):
    cycle = stall_sea(server, case)
    code, answer = server.request("POST", "/cycles", {"config": str(case / "config.yaml")})
    assert (code, cycle in answer["detail"]) == (409, True)
    assert states(server.client.cancel(cycle)) == ("cancelled", {"air": "cancelled", "sea": "cancelled"})
    with pytest.raises(ProcessLookupError):
        os.kill(server.workers_of(cycle)[-1], 0)
    (case / "kept.csv").replace(case / "sst.csv")
    assert server.run(server.client.submit(case / "config.yaml"), "sea", "air")["state"] == "done"


def test_twenty_cycles_at_once_all_run_on_the_same_warm_workers(server):
    simple_case(folder := server.root / "twenty")
    changes = [{"observations.obs.error": 1 + n / 10, "output": f"out{n}"} for n in range(21)]
    with ThreadPoolExecutor(20) as pool:
        cycles = list(pool.map(lambda each: server.client.submit("twenty/config.yaml", each), changes[:20]))
        code, answer = server.request("POST", "/cycles", {"config": "twenty/config.yaml"})
        assert (code, "the queue is full" in answer["detail"]) == (429, True)
        list(pool.map(lambda cycle: server.client.ready(cycle, "air"), cycles))
    assert [server.run(cycle)["state"] for cycle in cycles] == ["done"] * 20
    assert len({pid for cycle in cycles for pid in server.workers_of(cycle)}) <= 2
    assert {*cycles} <= {each["id"] for each in server.client.cycles()}
    means = [float(xr.load_dataset(folder / f"out{n}/air/spread.nc").t.mean()) for n in range(20)]
    assert means == sorted(set(means)), "a larger observation error must leave more spread"
    cda.run(folder / "config.yaml", changes[7] | {"output": "joint"})
    assert_same_bits(folder / "joint", folder / "out7", "air")


def test_after_a_kill_and_a_restart_every_accepted_cycle_goes_on(analysed, tmp_path):
    case = shutil.copytree(analysed, tmp_path.resolve() / "root")
    server = Server(case, "--workers", "1", COUPLEDDA_TOKEN="chosen-by-the-user")
    with server:
        cancelled = server.client.submit("config.yaml", {"output": "cancelled"})
        server.client.cancel(cancelled)
        interrupted = stall_sea(server, case)
        queued, unready = (server.client.submit("config.yaml", {"output": name}) for name in ("b", "c"))
        overdue = server.client.submit("config.yaml", {"output": "d"}, deadline="1h")
        for cycle, name in ((queued, "air"), (queued, "sea"), (overdue, "air")):
            assert server.client.ready(cycle, name)["components"][name]["waiting_for"]["worker"]
        server.process.kill()
    assert not (server.state / "token").exists()
    (case / "kept.csv").replace(case / "sst.csv")
    record = json.loads((path := server.state / f"cycle-{overdue}.json").read_text())
    assert record["format_version"] == 1
    path.write_text(json.dumps(record | {"deadline": record["submitted"]}))  # as if the hour had passed

    with server:
        listed = Client(root=case, token=server.token).cycles()
        assert [each["id"] for each in listed] == [cancelled, interrupted, queued, unready, overdue]
        assert listed[0]["state"] == "cancelled"
        for status in (server.run(interrupted), server.run(queued), server.run(unready, "sea", "air")):
            assert status["state"] == "done"
            assert_same_bits(case / "joint", case / status["output"], "air", "sea")
        assert len(server.workers_of(interrupted)) == 4, "air's observer must not run again"
        assert states(server.run(overdue)) == ("done", {"air": "done", "sea": "failed"})
    assert server.process.returncode == 0
    assert not (server.state / "address").exists()


def test_a_root_has_one_server(server):
    done = command("serve", "--root", server.root, "--port", "0", env=environment(), timeout=PATIENCE)
    assert (done.returncode, "already has a server" in done.stderr) == (2, True)
    assert (server.state / "address").read_text().strip() == server.url
