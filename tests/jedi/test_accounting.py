"""No key vanishes, text stays text, and a mark stops every run."""

import copy

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import coupledda as cda
from coupledda.base.yaml_files import load_yaml, loads_yaml
from coupledda.coupling.loading import load_config
from coupledda.jedi.importing import translate
from coupledda.jedi.writing import render
from support.jedi import imported, jedi_settings, observer, of_fate

FILTERS = [
    {"filter": "Domain Check", "where": [{"variable": {"name": "MetaData/latitude"}, "minvalue": 3}]},
    {"filter": "Perform Action", "action": {"name": "inflate error", "inflation factor": 2}},
    {"filter": "Background Check", "threshold": 3, "filter variables": [{"name": "airTemperature"}]},
]
OWN = jedi_settings(
    # The operator is translated for one variable and given up for the other.
    observer(["airTemperature", "virtualTemperature"], obs_filters=FILTERS, obs_error={}, get_values={}),
    driver={"save posterior mean": True},
)


def places(tree, path=()):
    yield path, tree
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield from places(tree[key], (*path, key))


def changed(tree, path, value):
    if not path:
        return value
    tree = copy.copy(tree)
    tree[path[0]] = changed(tree[path[0]], path[1:], value)
    return tree


@pytest.fixture(params=["own", "snow_fv3_letkfoi_2024.yaml"])
def source(request):
    if request.param == "own":
        return OWN
    return load_yaml(request.getfixturevalue("shared") / "data/jedi-yaml" / request.param)


def outcome(folder, settings):
    (folder / "jedi.yaml").write_text(yaml.dump(settings, Dumper=yaml.CSafeDumper, sort_keys=False))
    return translate(folder / "jedi.yaml")


def is_listed(path, remarks):
    return bool({*path} & {each.subject for each in remarks if each.fate == "no effect"})


def test_an_unknown_key_anywhere_is_marked_unless_its_section_is_listed(tmp_path, source):
    for path, tree in places(source):
        if isinstance(tree, dict):
            result = outcome(tmp_path, changed(source, path, {**tree, "novelty": 1}))
            line = [each.strip(" -") for each in (tmp_path / "jedi.yaml").read_text().splitlines()].index(
                "novelty: 1"
            )
            marked = f"line {line + 1}, `novelty: 1`" in str(result.settings)
            assert marked or is_listed(path, result.remarks), path


def test_every_number_reaches_the_result_unless_it_is_listed(tmp_path, source):
    original = outcome(tmp_path, source)
    for path, value in places(source):
        if type(value) in (int, float) and not is_listed(path, original.remarks):
            other = (
                0 if path[-1] == "read_from_file" else value + 1 if type(value) is int else value / 2 + 0.1
            )
            assert outcome(tmp_path, changed(source, path, other)).settings != original.settings, path


def test_a_key_of_an_operator_is_marked_in_the_streams_that_use_it(tmp_path):
    operator = {"name": "VertInterp", "hofx scaling field": "x"}
    ours, _ = imported(tmp_path, jedi_settings(observer(["airTemperature", "ozone"], obs_operator=operator)))
    assert [len(each["unresolved"]) for each in ours["observations"].values()] == [1, 2]


@given(
    st.text(st.characters(exclude_categories=["Cs"]), max_size=12),
    st.sampled_from(["", "x " * 70, "\nthreads: 9\n# "]),
)
def test_text_from_the_source_stays_text(tmp_path, text, tail):
    text = f"a{text}{tail}a"
    space = {"name": text, "obsdatain": {"obsfile": text}}
    filters = [
        {"filter": text},
        {"filter": "RejectList", "where": [{"variable": "MetaData/station_id", "is_in": [text]}]},
    ]
    settings = jedi_settings(observer(space=space, obs_filters=filters)) | {f"_{text}": 1}
    source = tmp_path / "a\nthreads: 1.yaml"
    source.write_text(yaml.safe_dump(settings, default_style='"'))
    result = translate(source)
    written = render(result)
    assert written.replace("\n", "").isprintable()
    ours = loads_yaml(written, "ours")
    for each in (ours, result.settings):
        (stream,) = each["observations"].values()
        assert len(stream.pop("unresolved")) == 1
    assert ours == result.settings and stream["qc"][0]["where"]["in"] == [text]
    load_config(ours)


@pytest.mark.parametrize("name", ["unresolved", "observations", "units", "no", "1e3"])
def test_a_stream_may_be_called_like_a_key_or_a_number(tmp_path, name):
    ours, _ = imported(tmp_path, jedi_settings(*[observer(space={"name": name})] * 2))
    assert list(load_config(ours).observations) == [name, f"{name}_2"]


def test_a_pattern_needs_no_quotes(tmp_path):
    text = yaml.safe_dump(jedi_settings()).replace("'%m%'", "%m%")
    assert "pattern: %m%" in text
    assert (
        imported(tmp_path, text)[0]["components"]["atmosphere"]["background"] == "mem{member:03d}/mpasout.nc"
    )


def test_merged_keys_yield_to_own_keys_and_to_earlier_merges(tmp_path):
    text = yaml.safe_dump(jedi_settings(local_ensemble_DA=None))
    text += "_a: &a {mult: 2, rtps: 0.1}\n_b: &b {mult: 3, rtpp: 0.2}\n"
    ours, remarks = imported(
        tmp_path, text + "local ensemble DA: {solver: LETKF, inflation: {rtps: 1, <<: [*a, *b]}}"
    )
    assert ours["components"]["atmosphere"]["inflation"] == {"mult": 2, "rtpp": 0.2, "rtps": 1}
    assert not of_fate(remarks, "unresolved")


@pytest.fixture
def cli(cli, tmp_path):
    marked = jedi_settings(observer(obs_operator={"name": "CRTM"}), driver={"use control member": True})
    marked["local ensemble DA"]["solver"] = "Stochastic GETKF"
    (tmp_path / "jedi.yaml").write_text(yaml.safe_dump(marked))

    def run(*arguments):
        done = cli(*arguments)
        return done.returncode, done.stdout + done.stderr

    return run


def test_marks_stop_every_command(cli):
    code, printed = cli("import-jedi", "jedi.yaml")
    assert code == 0 and "CRTM" in printed
    for command in ("analyze", "check", "observe", "solve", "cycle"):
        code, printed = cli(command, "config.yaml")
        assert code == 2 and all(
            each in printed for each in ("CRTM", "Stochastic GETKF", "use control member")
        )
    with pytest.raises(cda.InputError, match=r"observations\.sonde: line \d+, `name: CRTM`"):
        cda.run("config.yaml")


def test_marks_stop_the_service(cli, tmp_path):
    pytest.importorskip("fastapi")
    from coupledda.service.submission import Submission, plan_cycle

    cli("import-jedi", "jedi.yaml")
    with pytest.raises(cda.InputError, match="`name: CRTM`"):
        plan_cycle(tmp_path, Submission(config="config.yaml"))


def test_an_existing_file_is_never_overwritten(cli, tmp_path):
    before = (tmp_path / "jedi.yaml").read_text()
    code, printed = cli("import-jedi", "jedi.yaml", "--output", "jedi.yaml")
    assert code == 2 and "exists" in printed and (tmp_path / "jedi.yaml").read_text() == before


def test_the_readers_limits_apply_and_a_refused_file_leaves_no_output(cli, tmp_path):
    doubling = "".join(f"_{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30))
    (tmp_path / "jedi.yaml").write_text(f"_0: &a0 x\n{doubling}")
    code, printed = cli("import-jedi", "jedi.yaml")
    assert code == 2 and "limit" in printed and not (tmp_path / "config.yaml").exists()


def test_the_command_imports_each_of_jedis_files(cli, shared):
    for path in (shared / "data/jedi-yaml").iterdir():
        assert cli("import-jedi", path, "--output", f"new/{path.name}")[0] == 0
