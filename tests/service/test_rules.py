"""What needs no server: confinement of every settings class, the order of steps, the stored state."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, ImportString

from coupledda.base.errors import InputError
from coupledda.base.settings import Choice
from coupledda.coupling.config import Config
from coupledda.service.confinement import confine_settings
from coupledda.service.cycles import Cycle, Step
from coupledda.service.store import open_store


def types_in(annotation):
    yield annotation
    for each in get_args(annotation):
        yield from types_in(each)


def submittable_keys():
    """(class, key, the types in its annotation), for all that a configuration can hold."""
    classes = [Config]
    for kind in classes:
        kind.model_rebuild()
        for key, entry in kind.model_fields.items():
            yield kind, key, (types := list(types_in(entry.annotation)))
            for each in types:
                if isinstance(each, type) and issubclass(each, BaseModel):
                    family = each.family.classes().values() if issubclass(each, Choice) else ()
                    classes += [found for found in {each, *family} if found not in classes]


def test_every_key_that_names_a_file_is_a_path_and_is_confined(tmp_path):
    confined = set()
    for kind, key, types in submittable_keys():
        name = f"{kind.__name__}.{key}"
        assert not any(each is ImportString or "Callable" in str(each) for each in types), name
        if Path in types:
            with pytest.raises(InputError, match=f"^{key}: .* outside the root"):
                confine_settings(tmp_path / "root", kind.model_construct(**{key: tmp_path / "other"}), "")
            confined.add(name)
        elif str in types:
            assert not re.search(r"(^|_)(file|path|folder|dir|directory|url|command)s?$", key), name
    assert {"ComponentSettings.background", "GridSettings.file", "Members.layout"} <= confined


def test_a_path_is_found_in_any_container(tmp_path):
    @dataclass
    class Holder:
        held: object

    path = tmp_path / "other"
    for value in ({path}, {path: 1}, Holder([{"key": (path,)}]), Path("relative")):
        with pytest.raises(InputError, match="outside the root"):
            confine_settings(tmp_path / "root", value, "key")


def three_components(deadline):
    """a and b exchange streams; c takes a's; "ab" is simulated from both a and b."""
    observers = [Step("observe", name[0], list(name), [name]) for name in ("a", "b", "ab", "c")]
    reads = {"a": ["a", "ab", "b"], "b": ["b", "a"], "c": ["c", "a"]}
    solvers = [Step("solve", name, [name], streams) for name, streams in reads.items()]
    return Cycle("id", "config.yaml", "out", 0.0, deadline, {}, [*observers, *solvers, Step("summarize")])


@settings(max_examples=200)
@given(st.randoms(use_true_random=True), st.sampled_from([None, 1.0]), st.sampled_from([0, 0.2]))
def test_in_any_order_of_events_a_cycle_ends_and_no_solver_runs_early(random, deadline, failure_rate):
    cycle, failed = three_components(deadline), False
    while cycle.live:
        unready = [name for name in cycle.solvers if name not in cycle.ready + cycle.late]
        running = [step for step in cycle.steps if step.state == "running"]
        events = [*unready, *cycle.runnable(), *running, *[None] * (cycle.due is not None)]
        assert events, "the cycle is stuck"
        event = random.choice(events)
        if event is None:
            cycle.expire()
        elif event in unready:
            cycle.ready.append(event)
        elif event in running:
            fails = random.random() < failure_rate
            event.end("failed" if fails else "done", "fault" if fails else None)
            failed |= fails
        else:
            assert {*event.backgrounds} <= {*cycle.ready}
            if event.action == "solve":
                allowed = {"done", "failed", "cancelled"} if deadline else {"done"}
                assert {cycle.observers[name].state for name in event.streams} <= allowed
            event.state = "running"
        cycle.settle()
    assert cycle.status()["state"] == ("failed" if failed or not cycle.ready else "done")
    assert failed or all(cycle.solvers[name].state == "done" for name in cycle.ready)


@pytest.mark.parametrize(
    ("change", "words"), [({"format_version": 2}, "not 2"), ({"steps": 1}, "is damaged")]
)
def test_stored_state_of_another_version_or_damaged_is_refused_by_name(tmp_path, change, words):
    with open_store(tmp_path) as store:
        store.save(cycle := three_components(None))
        assert [each.status() for each in store.load()] == [cycle.status()]
        path = store.folder / "cycle-id.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | change))
        with pytest.raises(InputError, match=f"cycle-id.json.*{words}"):
            store.load()


def test_a_token_that_others_can_read_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv("COUPLEDDA_TOKEN", raising=False)
    with open_store(tmp_path) as store:
        assert store.token() == store.token()
        (store.folder / "token").chmod(0o640)
        with pytest.raises(InputError, match="yours alone"):
            store.token()
