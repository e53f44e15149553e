"""Runs every example: in docstrings, in the manual, and in examples/."""

import doctest
import os
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
import thetasum

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(language):
    return [
        (page.name, block)
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


def test_docstrings():
    runner, names = doctest.DocTestRunner(optionflags=FLAGS), {"np": np, **vars(thetasum)}
    for thing in [thetasum, *filter(callable, map(names.get, thetasum.__all__))]:
        for test in doctest.DocTestFinder(recurse=thing is not thetasum).find(
            thing, module=False, globs=names
        ):
            runner.run(test)
    assert runner.failures == 0 and runner.tries > 25


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name
)
def test_python_in_the_manual(page):
    test = doctest.DocTestParser().get_doctest(page.read_text().replace("```", ""), {}, page.name, None, 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(test).failed == 0


@pytest.mark.parametrize(("page", "block"), blocks("console"), ids=lambda value: value[:40])
def test_commands_in_the_manual(page, block, tmp_path):
    """A `console` block is commands after `$ `, each with its output, in which `...` stands for anything."""
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
    environment = os.environ | {"PATH": f"{target / 'debug'}{os.pathsep}{os.environ['PATH']}"}
    for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        command, expected = example.split("\n", 1)
        done = subprocess.run(
            command,
            shell=True,
            cwd=tmp_path,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert doctest.OutputChecker().check_output(expected, done.stdout, FLAGS), (
            f"{page}: {command}\n{done.stdout}"
        )


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_examples_draw_their_plots(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
