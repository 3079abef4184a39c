"""The package as it is installed, and the agreement of code, manual and docs."""

import ast
import dataclasses
import functools
import graphlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from helpers import QUICK, QUICK_WORDS, ROOT, noisy_cube, packed, read_rsf, shell
from s2swtv import denoise
from s2swtv.cli.launch import MAINS
from s2swtv.cli.manual import read_manual
from s2swtv.config.parameters import Controls, Job, Settings, parameters_of
from s2swtv.evaluate import demo

PACKAGE = ROOT / "user" / "s2swtv"
MANUAL = read_manual(MAINS["s2swtv"]).parameters
# What each part may reach, besides itself and the parts that all may use.
COMMON = {"config", "messages", "files", "hardware", "dsp"}
BELOW = {
    "method": set(),
    "paper": {"method"},
    "formats": set(),
    "survey": {"method", "paper"},
    "cli": {"formats", "controls"},
    "controls": {"formats", "survey", "method", "paper"},
    "containers": {"formats", "controls"},
    "qc": {"formats", "controls", "survey", "method", "paper"},
    "pretrain": {"method"},
    "api": {"containers", "controls", "qc", "formats", "survey", "method", "paper"},
    "Ms2swtv": {"cli", "controls", "formats", "qc", "survey", "method", "paper"},
    "evaluate": {"containers", "controls", "formats", "survey", "method", "paper", "qc", "pretrain"},
} | {part: set() for part in sorted(COMMON)}


def test_the_manual_has_the_defaults_and_choices_that_python_uses():
    defaults = dataclasses.asdict(Settings()) | dataclasses.asdict(Controls()) | dataclasses.asdict(Job())
    for name, parameter in parameters_of(Settings, Controls, Job).items():
        entry = MANUAL[name]
        assert (parameter.check(name, entry.default) if entry.default else None) == defaults[name], name
        assert (entry.allowed, entry.kind[:3]) == (",".join(parameter.choices), parameter.kind.__name__[:3]), name


@pytest.mark.parametrize("main", MAINS.values(), ids=MAINS)
def test_every_parameter_that_is_read_is_in_the_manual(main):
    assert {*re.findall(r'par\.\w+\(\s*"(\w+)"', main.read_text())} == read_manual(main).parameters.keys()


def test_the_docs_list_the_manuals_parameters_and_programs():
    page = (ROOT / "docs" / "parameters.md").read_text()
    rows = dict(re.findall(r"^\| `(\w+)=` \| ([^|]*?) ?\|", page.partition("## Presets")[0], re.MULTILINE))
    assert rows == {name: entry.default for name, entry in MANUAL.items()}
    assert all(f"`sf{program}`" in page for program in MAINS)


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)


@functools.cache
def imported_by(file):
    return set(imports_in(file))


def imports_in(file):
    """The package's files that `file` imports, in any form and at any depth of its code."""
    package = file.parent.relative_to(PACKAGE.parent).parts
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if getattr(node, "level", 0) else ()
            for alias in node.names:
                names = [*base, *".".join(filter(None, [getattr(node, "module", ""), alias.name])).split(".")]
                if names == ["s2swtv", "denoise"]:
                    yield PACKAGE / "api.py"
                for depth in range(2, len(names) + 1):
                    path = PACKAGE.parent.joinpath(*names[:depth])
                    yield from filter(Path.exists, [path.with_suffix(".py"), path / "__init__.py"])


def parts_reached(part):
    waiting, seen = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")], set()
    while waiting:
        seen.add(file := waiting.pop())
        waiting += imported_by(file) - seen
    return {file.relative_to(PACKAGE).parts[0] for file in seen if file.parent != PACKAGE} - {part} - COMMON


@pytest.mark.parametrize("part", BELOW)
def test_imports_run_one_way(part):
    # Equality also shows that the search follows imports inside functions and through api.py.
    assert parts_reached(part) == BELOW[part]


def import_circle(imports):
    """One that runs between files, or between the folders and files of one folder. None if there is none."""
    graph = defaultdict(set)
    for importer, imported in imports:
        # A package's own file is loaded before any of its modules, whatever they import.
        if not (imported.name == "__init__.py" and imported.parent in importer.parents):
            depth = len(Path(os.path.commonpath([importer, imported])).parts) + 1
            graph[Path(*importer.parts[:depth])].add(Path(*imported.parts[:depth]))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]


def test_imports_run_in_no_circle():
    assert import_circle((file, other) for file in PACKAGE.rglob("*.py") for other in imported_by(file)) is None


@pytest.mark.parametrize("imports", ["a/x a/y, a/y a/x", "a/x b/y, b/z a/w", "a/x b/y, b/y c, c a/z"])
def test_a_circle_would_be_found(imports):
    assert import_circle([PACKAGE / name for name in pair.split()] for pair in imports.split(","))


def test_a_wheel_denoises_outside_the_checkout():
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, name)
    shutil.copytree(PACKAGE, "user/s2swtv")
    python = f'"{sys.executable}"'
    shell(f"{python} -m build --wheel --no-isolation . && {python} -m pip install --no-deps --no-index --target site dist/*.whl")
    shutil.rmtree("user")
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    assert b"/site/" in shell(f"{python} -c 'import s2swtv; print(s2swtv.__file__)'", env=environment)
    done = subprocess.run(["site/bin/sfs2swtv", *QUICK_WORDS], input=packed(noisy_cube()), capture_output=True, env=environment)
    assert np.array_equal(read_rsf(done.stdout)[0], denoise(noisy_cube(), **QUICK))


def test_the_demo_prints_its_gains_and_draws_its_pictures(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo", "out", "preset=fast", "niter=0", "niter2=0"])
    monkeypatch.setattr(demo, "SHAPE", (16, 48, 96))
    monkeypatch.setattr(demo, "SHOT_SHAPE", (48, 128))
    demo.main()
    cube, shot = map(float, re.findall(r"gain: ([\d.]+) dB", capsys.readouterr().out))
    assert cube > 8 and shot > 8 and all(Path("out", name).stat().st_size > 10_000 for name in ("demo.png", "land.png"))
    monkeypatch.setattr(sys, "argv", ["demo", "--help"])
    monkeypatch.delitem(sys.modules, demo.__name__)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(demo.__name__, run_name="__main__")
