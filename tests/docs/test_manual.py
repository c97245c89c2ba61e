"""The manual's examples run, its commands and links exist, and its reference is current."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from coupledda.cli import commands

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs/reference.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == reference, "run: python docs/reference.py"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_command_and_flag_in_the_manual_exists():
    known = typer.main.get_command(commands()).commands
    scripts = "\n".join(each for page in PAGES for each in blocks(page, "sh")).replace("\\\n", " ")
    found = re.findall(r"(?m)(?:^|[ (])coupledda ([a-z][^)|;\n]*?)(?:[)|;]|$)", scripts)
    assert found
    for line in found:
        name, *words = re.sub(r"\"[^\"]*\"?|#.*", "", line).split()
        flags = {flag for each in known[name].params for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= flags, line


def test_the_tutorial_runs(tmp_path):
    script = f'coupledda() {{ {shlex.quote(sys.executable)} -m coupledda "$@"; }}\n'
    script += "".join(blocks(ROOT / "docs/tutorial.md", "sh"))
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert len(list((tmp_path / "out/atmosphere/analysis").iterdir())) == 12
    assert (tmp_path / "weak/ocean/increment.nc").exists()


@pytest.mark.parametrize("name", ["../README.md", "python.md", "localization.md", "built-in-models.md"])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = blocks(ROOT / "docs" / name, "python")
    assert examples
    exec("\n".join(examples), {})
