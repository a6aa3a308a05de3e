"""The manual's examples, and the rules of the layout."""

import ast
import doctest
import importlib
import inspect
import operator
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dsgpu

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# Each part may import those before it.
LAYERS = [
    *("errors", "hints", "core", "convert", "graph", "results", "generators", "io", "implicit", "linalg"),
    *(
        "certificate",
        "solvers",
        "decompositions",
        "cuts",
        "sparsifiers",
        "walks",
        "comparison",
        "plot",
        "distributed",
        "_api",
        "_pickles",
    ),
    *("__init__", "cli", "__main__"),
]


def test_docstring_examples_run():
    modules = [importlib.import_module(module.name) for module in pkgutil.walk_packages(dsgpu.__path__, "dsgpu.")]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.failed for result in results) == 0 and sum(result.attempted for result in results) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_exist(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert [link for link in re.findall(r"\]\(([\w./-]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.torch
def test_the_recipes_that_need_igraph_and_pytorch_run():
    (recipe,) = re.findall(r"```python interop\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text("utf-8"), re.DOTALL)
    exec(recipe, scope := {"dsgpu": dsgpu})
    assert scope["small"].num_nodes == 100


@pytest.mark.parametrize("name", ["tour", "benchmark"])
def test_a_notebook_is_saved_with_its_pictures(name):
    assert '"image/png"' in (ROOT / "bench" / f"{name}.ipynb").read_text("utf-8")


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [*dsgpu.__all__, *dsgpu.generators.__all__, *dsgpu.plot.__all__]
    names += [*dsgpu.implicit.__all__, *dsgpu.decompositions.__all__, *dsgpu.distributed.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
    functions = [value for name in dsgpu.__all__ if inspect.isfunction(value := getattr(dsgpu, name))]
    assert [
        f.__name__ for f in functions if any(word not in f.__doc__ for word in inspect.signature(f).parameters)
    ] == []


def test_the_references_signatures_are_the_codes():
    """A default that the reference leaves out is free to be anything."""
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    first_cells = "".join(re.findall(r"^\| (`.*?) \|", reference, re.MULTILINE))
    calls = re.findall(r"`([\w.]+)\(([^`]*)\)`", first_cells)
    assert len(calls) > 40
    for name, listed in calls:
        exec(f"def written({listed}): pass", scope := {})
        written = inspect.signature(scope["written"]).parameters.values()
        actual = inspect.signature(operator.attrgetter(name)(dsgpu)).parameters
        assert [(p.name, p.kind) for p in written] == [(p.name, p.kind) for p in actual.values()], name
        assert all(p.default in (p.empty, actual[p.name].default) for p in written), name


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    files = [path.as_posix() for folder in ("dsgpu", "kernels", "tests") for path in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", text)
    assert named and [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_imports_point_one_way():
    for path in (ROOT / "dsgpu").rglob("*.py"):
        parts = path.relative_to(ROOT / "dsgpu").with_suffix("").parts
        allowed = LAYERS[: LAYERS.index(parts[0]) + 1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.partition(".")[0]] if node.module else [name.name for name in node.names]
                assert all(target in allowed or target not in LAYERS for target in targets), (path, targets)
    for path in (ROOT / "kernels").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) dsgpu\b", path.read_text(encoding="utf-8"), re.MULTILINE), path


@pytest.mark.long
def test_another_process_collects_the_same_tests_later(request):
    """Parallel workers must agree, so no test's name may hold a time, an address or a hash."""
    listing = subprocess.run(
        [sys.executable, "-m", "pytest", "--collect-only", "-q", "-m", "", "-p", "no:cacheprovider"],
        cwd=ROOT,
        env={**os.environ, "PYTHONHASHSEED": "random"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert {item.nodeid for item in request.session.items} - set(listing.stdout.splitlines()) == set()
