"""What a real server refuses. "Outside" is a folder of the test's own, beside the root."""

import re
import shutil
import stat

import pytest

import coupledda as cda
from coupledda.coupling.loading import load_config
from support.cases import write_config

MOST_BYTES = 256 * 1024


@pytest.fixture(scope="module")
def linked(shared_server, analysed):
    """The case under the root, among links and layouts that lead to a copy of it outside."""
    outside = shutil.copytree(analysed, shared_server.root.parent / "outside")
    folder = shutil.copytree(analysed, shared_server.root / "linked")
    links = {
        "door": "",
        "away.csv": "sst.csv",
        "away.yaml": "config.yaml",
        "dangling.nc": "absent.nc",
        "some/mem011.nc": "air/mem001.nc",
        "members/007": "air",
        "parts/obs_0001.csv": "sst.csv",
        "beside/ghcnd-stations.txt": "sst.csv",
        "joint/air/more": "air",
    }
    for name, target in links.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).symlink_to(outside / target)
    shutil.copy(folder / "sst.csv", folder / "beside")
    write_config(folder, {"constraints": [tabled(str(outside / "sst.csv"))]}, "layout.yaml")
    return folder


def tabled(path):
    return {"type": "tabled", "tables": {"first": [path]}}


def hybrid(**members):
    ensemble = {"type": "ensemble", "ensemble": {"files": "air/mem*.nc", **members}}
    return {"type": "var", "background_error": ensemble}


def post(server, config, **body):
    before = len(server.client.cycles())
    code, answer = server.request("POST", "/cycles", {"config": str(config), **body})
    assert len(server.client.cycles()) == before + (code == 201)
    return code, answer.get("detail")


def test_every_route_but_health_needs_the_token(server):
    routes = server.request("GET", "/openapi.json")[1]["paths"]
    assert server.request("GET", "/health", authorization="") == (200, {"status": "ok"})
    calls = [(method.upper(), route) for route in routes.keys() - {"/health"} for method in routes[route]]
    assert len(calls) == 8
    for method, route in [*calls, ("GET", "/openapi.json"), ("GET", "/health/more")]:
        for given in ("", "Bearer wrong", "Bearer é", f"Basic {server.token}", f"Bearer {server.token[:-1]}"):
            assert server.request(method, route, authorization=given)[0] == 401


def test_the_server_is_on_loopback_and_keeps_its_token_to_its_owner(server):
    assert server.url.startswith("http://127.0.0.1:")
    assert stat.S_IMODE((server.state / "token").stat().st_mode) == 0o600
    assert stat.S_IMODE(server.state.stat().st_mode) == 0o700
    assert server.token not in server.log.read_text()
    assert "Warning:" not in server.log.read_text()


def test_an_oversized_body_is_refused_whether_or_not_it_declares_its_length(server, case):
    body = f'{{"config": "{case.name}/config.yaml"}}'.encode().ljust(MOST_BYTES)
    for oversized in (body + b" ", iter([body, b" "]), body * 20):
        code, answer = server.request("POST", "/cycles", oversized)
        assert (code, "262,144 bytes" in answer["detail"]) == (413, True)
    assert server.request("POST", "/cycles", body)[0] == 201


@pytest.mark.parametrize("config", ["../outside/config.yaml", "linked/door/config.yaml", "linked/away.yaml"])
def test_a_configuration_outside_the_root_is_refused(server, linked, config):
    for path in (config, server.root / config, (server.root / config).resolve()):
        code, message = post(server, path)
        assert (code, message.startswith("config: "), "outside the root" in message) == (403, True, True)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("output", "../../outside/new"),
        ("output", "door/new"),
        ("output", ".."),
        ("output", "../.coupledda-service/new"),
        ("output", "joint"),
        ("components.air.background", ["air/mem001.nc", "../../outside/air/mem002.nc"]),
        ("components.air.background", "some/mem*.nc"),
        ("components.air.background", "some/mem{member:03d}.nc"),
        ("components.air.background", "members/{member:03d}/mem001.nc"),
        ("components.air.background", "do?r/air/mem*.nc"),
        ("components.air.background", "a*/../../../outside/air/mem*.nc"),
        ("components.air.background", "absent/../door/air/mem001.nc"),
        ("components.air.grid.file", "dangling.nc"),
        ("components.air.layout", "away.yaml"),
        ("components.air.layout", "layout.yaml"),
        ("components.air.layout", {"constraints": [tabled("outside/sst.csv")]}),
        ("components.air.constraints", [tabled("away.csv")]),
        ("components.air.localization", {"type": "learned", "file": "away.csv"}),
        ("components.air.solver", {"type": "getkf", "vertical": {"file": "away.csv"}}),
        ("components.air.solver", hybrid(files="door/air/mem*.nc")),
        ("components.air.solver", hybrid(layout="layout.yaml")),
        ("observations.sst.file", "away.csv"),
        ("observations.sst.file", "../.coupledda-service/token"),
        ("observations.sst.file", "../.c*/tok*"),
        ("observations.sst.file", "parts/obs.csv"),
        ("observations.sst.file", "beside/sst.csv"),
        ("observations.sst.format", {"type": "ghcn", "stations": "away.csv"}),
        (
            "coupling.links",
            [{"from": "sst", "to": "air", "localization": {"type": "learned", "file": "door"}}],
        ),
    ],
)
def test_no_path_link_or_override_leads_outside_the_root(server, linked, key, value):
    code, message = post(server, linked / "config.yaml", overrides={key: value})
    assert (code, message[: len(key)]) == (403, key), message


def test_a_refusal_does_not_name_files_outside(server, linked):
    _, message = post(server, linked / "config.yaml", overrides={"observations.sst.file": "do*/s*.csv"})
    assert message.startswith(f"observations.sst.file: {linked / 'door'} leads outside")


def test_links_within_the_root_are_followed(server, case):
    (case / "air").rename(case / "forecast")
    (case / "air").symlink_to("forecast")
    cycle = server.client.submit(case / "config.yaml", {"observations.sst.file": f"../{case.name}/sst.csv"})
    assert server.run(cycle, "air", "sea")["state"] == "done"


def test_a_link_made_after_acceptance_is_refused_when_the_step_runs(server, case, linked):
    cycle = server.client.submit(case / "config.yaml")
    (case / "sst.csv").unlink()
    (case / "sst.csv").symlink_to((linked / "away.csv").resolve())
    status = server.run(cycle, "sea")
    assert (status["state"], "outside the root" in status["error"]) == ("failed", True)
    assert not (case / "out").exists()


def test_a_result_that_became_a_link_is_not_served(server, case, linked):
    cycle = server.client.submit(case / "config.yaml")
    server.run(cycle, "air", "sea")
    (case / "out/summary.json").unlink()
    (case / "out/summary.json").symlink_to((linked / "away.csv").resolve())
    assert server.request("GET", f"/cycles/{cycle}/summary")[0] == 403


@pytest.mark.parametrize(
    "overrides",
    [
        {"cycle": {"model": {"type": "command", "run": "true"}}},
        {"components.air.solver": "json:loads"},
        {"components.air.layout": "json.decoder"},
        {"observations.sst.operator": {"type": "json.loads"}},
        {"components.air.inflaton": {"rtps": 0.5}},
        {"components.air.localization": None},
        {"components.air.background": None},
        {"observations.sst.file": []},
        {"coupling.links": [{"from": "sst", "to": "ice"}]},
        {"window": {"begin": "yesterday", "length": "6h"}},
        {"output": "air"},
    ],
)
def test_commands_code_and_bad_keys_get_the_message_of_the_command_line(server, case, overrides):
    with pytest.raises(cda.InputError) as refusal:
        cda.run(case / "config.yaml", overrides)
    message = re.sub(r"test_\w+, ", "", str(refusal.value))  # types that other tests define in this process
    assert post(server, case / "config.yaml", overrides=overrides) == (400, message)


def test_a_yaml_tag_builds_no_object(server, case):
    (case / "config.yaml").write_text("components: !!python/name:json.loads ''")
    code, message = post(server, case / "config.yaml")
    assert (code, "is not supported" in message) == (400, True)


def test_the_window_can_be_given_by_itself(server, case):
    window = {"begin": "2020-03-01T00:00Z", "length": "6h"}
    code, answer = server.request("POST", "/cycles", {"config": str(case / "config.yaml"), "window": window})
    assert (code, server.run(answer["id"], "air", "sea")["state"]) == (201, "done")
    assert (
        load_config(case / "out/config.yaml").window
        == load_config(case / "config.yaml", {"window": window}).window
    )


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "must be JSON"),
        (b"{", "must be JSON"),
        (b"[]", "must be JSON"),
        (b"\xff", "body"),
        pytest.param(b"[" * 100_000, "body", id="nested"),
        ({}, "config: this key is required"),
        ({"confg": "a"}, 'Did you mean "config"'),
        ({"config": "absent.yaml"}, "absent.yaml"),
        ({"config": "linked"}, "not a plain file"),
        ({"config": "a\0"}, "zero byte"),
        ({"config": "\ud800"}, "config"),
        ({"config": "a" * 5000}, "cannot be used"),
        ({"config": "linked/config.yaml", "deadline": "soon"}, "deadline"),
        ({"config": "linked/config.yaml", "deadline": -1}, "deadline"),
        ({"config": "linked/config.yaml", "deadline": 1e300}, "deadline"),
        ({"config": "linked/config.yaml", "deadline": "2001-01-01T00:00Z"}, "coming year"),
        ({"config": "linked/config.yaml", "overrides": {"a." * 5000: 1}}, "nested too deeply"),
    ],
)
def test_a_bad_body_is_a_400_that_says_why(server, linked, body, words):
    code, answer = server.request("POST", "/cycles", body)
    assert (code, words in answer["detail"]) == (400, True), answer


def test_an_unknown_name_is_a_404_that_lists_the_known(server, case):
    cycle = server.client.submit(case / "config.yaml")
    for method, route, words in (
        ("GET", "nothing", "GET /cycles lists them"),
        ("POST", f"{cycle}/components/see/ready", 'Did you mean "sea"'),
        ("GET", f"{cycle}/streams/..", "t2m, sst"),
    ):
        code, answer = server.request(method, f"/cycles/{route}")
        assert (code, words in answer["detail"]) == (404, True)
