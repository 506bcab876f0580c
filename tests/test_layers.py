"""Imports point only downward, in the core and in the wrapper."""

import ast
import re

import pytest
from support import ROOT

CORE = ["engine", "extras", "drivers", "machine", "directions", "state", "search", "vectors"]
WRAPPER = [
    "__init__", "ase", "torch", "_torch", "_adapters", "problems", "_scipy", "_check_gradient",
    "_hessian", "_capi", "_batch", "_solver", "_minimize",
    "_checkpoints", "_runs", "_structure", "_result", "_insight", "_curvature", "_sparse",
    "_objectives", "manifolds", "_settings", "_manifolds", "_core", "_status", "_types",
]  # fmt: skip


def cimported(text):
    assert not re.search(r"^\s*from \.", text, re.M), "a relative cimport hides its layer"
    named = re.findall(r"^\s*(?:from|cimport) cgcore\.(\w+)", text, re.M)
    for names in re.findall(r"^\s*from cgcore cimport (.*)", text, re.M):
        named += [name.split()[0] for name in names.split(",")]
    return named + re.findall(r'^include "(\w+)/', text, re.M)


def imported(text):
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import hides its layer"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [f"{alias.name}.__init__" for alias in node.names]
    return [name.split(".")[1] for name in names if name.startswith("cgfast.")]


def upward(layers, layer, imports):
    return [name for name in imports if layers.index(name) < layers.index(layer)]


@pytest.mark.parametrize(
    ("folder", "pattern", "layers", "read"),
    [("src/cgcore", "*.p[xy][dix]", CORE, cimported), ("python/cgfast", "*.py", WRAPPER, imported)],
)
def test_no_import_points_upward(folder, pattern, layers, read):
    seen = set()
    for path in set((ROOT / folder).rglob(pattern)) - {ROOT / folder / "__init__.pxd"}:
        seen.add(layer := path.relative_to(ROOT / folder).parts[0].split(".")[0])
        assert not upward(layers, layer, read(path.read_text("utf-8"))), path
    assert seen == set(layers)


def test_an_upward_import_would_be_seen():
    for line in ("from cgcore.machine cimport endings", "from cgcore cimport vectors, machine"):
        assert upward(CORE, "search", cimported(line)) == ["machine"]
    for line in ("from cgfast._runs.start import new_run", "from cgfast import _runs"):
        assert upward(WRAPPER, "_settings", imported(f"def lazily():\n    {line}")) == ["_runs"]


def test_only_the_vector_layer_touches_elements():
    """Differences keep a stencil for each variable, and the warm start takes their scales."""
    core = ROOT / "src/cgcore"
    allowed = ("vectors/", "drivers/differences/", "directions/warm_start")
    in_a_loop = r"^( +)(?:for|while) .*\n(?:\1 .*\n)*?\1 .*\b(?:(?:set_)?element|bound)\("
    looping = [
        path.relative_to(core).as_posix()
        for path in core.rglob("*.p[xy][dix]")
        if re.search(in_a_loop, path.read_text("utf-8"), re.M)
    ]
    assert "vectors/operations.pxd" in looping
    assert not [name for name in looping if not name.startswith(allowed)]
