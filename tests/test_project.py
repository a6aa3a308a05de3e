"""The manual's examples, and the rules of the layout."""

import ast
import collections
import doctest
import graphlib
import importlib
import inspect
import os
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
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
    plt.close("all")
    assert sum(result.failed for result in results) == 0 and sum(result.attempted for result in results) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_exist(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert [link for link in re.findall(r"\]\(([\w./-]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.torch
def test_the_recipes_that_need_igraph_and_pytorch_run():
    (recipe,) = re.findall(r"```python3\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text("utf-8"), re.DOTALL)
    exec(recipe, scope := {"dsgpu": dsgpu})
    assert scope["small"].num_nodes == 100


@pytest.mark.parametrize("name", ["tour", "benchmark"])
def test_a_notebook_is_saved_with_its_pictures(name):
    assert '"image/png"' in (ROOT / "bench" / f"{name}.ipynb").read_text("utf-8")


@pytest.mark.parametrize("path", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_of_the_gallery_runs_and_draws(path):
    plt.close("all")
    runpy.run_path(path)
    assert plt.get_fignums() and "\nassert " in path.read_text("utf-8")
    plt.close("all")


def public_functions():
    for module in (dsgpu, dsgpu.implicit, dsgpu.plot, dsgpu.generators, dsgpu.decompositions, dsgpu.distributed):
        yield from filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))


def undescribed(function):
    sections = inspect.getdoc(function).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"^(\S[^:\n]*).*\n    \S", sections, re.MULTILINE)))
    return set(inspect.signature(function).parameters) - {"self", *described}


def test_every_public_function_describes_its_parameters_and_has_examples_and_neighbours():
    assert len(list(public_functions())) > 50
    for function in public_functions():
        assert not undescribed(function), function
        assert "Examples\n" in function.__doc__ and "See Also\n" in function.__doc__, function
        for name in re.findall(r"^(dsgpu\.[\w.]+) :", inspect.getdoc(function), re.MULTILINE):
            assert pkgutil.resolve_name(name)
    for kind in (dsgpu.Graph, dsgpu.ImplicitGraph, dsgpu.CutSketch, dsgpu.Sparsifier):
        methods = [method for name, method in inspect.getmembers(kind, inspect.isroutine) if name[0] != "_"]
        assert [method for method in methods if undescribed(method)] == []


def test_no_class_name_stands_twice():
    sources = (path.read_text("utf-8") for path in (ROOT / "dsgpu").rglob("*.py") if path.stem != "_pickles")
    names = collections.Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_modules_import_each_other_in_a_circle():
    imports = {}
    for path in (ROOT / "dsgpu").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        nodes = [node for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, ast.ImportFrom)]
        imports[".".join(parts)] = {
            ".".join([*parts[: -node.level], node.module or alias.name])
            for node in nodes
            if node.level
            for alias in node.names
        }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) >= len(imports)


@pytest.mark.parametrize("page", ["architecture", "gpu", "guarantees"])
def test_the_files_that_a_page_names_exist(page):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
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
