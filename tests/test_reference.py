"""`help()`, the types that an editor reads, and the manual's tables agree with what is taken."""

import contextlib
import re
import runpy

import numpy as np
import pytest
from support import ROOT, run_python

import cgfast
from cgfast._settings.declarations import DECLARED
from cgfast._settings.keywords import BatchSettings, Settings, SolverSettings
from cgfast._settings.reference import entries


def documented(owner):
    section = owner.__doc__.partition("Other Parameters")[2]
    return set(re.findall(r"^(\w+)\n(?:    .+\n)+    Default: .+\.$", section, re.M))


def test_help_has_every_setting():
    assert documented(cgfast.minimize) == Settings.__annotations__.keys()
    assert DECLARED.keys() - documented(cgfast.minimize) == {
        "hess",
        "hessp",
        "bounds",
        "constraints",
    }


@pytest.mark.parametrize(
    ("owner", "types", "arguments"),
    [
        (cgfast.Solver, SolverSettings, ([1.0],)),
        (cgfast.minimize_batch, BatchSettings, (lambda x, rows: x[:, 0] ** 2, np.ones((1, 1)))),
    ],
)
def test_help_has_just_the_settings_that_are_taken(owner, types, arguments, monkeypatch):
    assert documented(owner) == types.__annotations__.keys()
    monkeypatch.setattr("cgfast._settings.declarations.check", dict)  # any value will do
    refused = set()
    for name in Settings.__annotations__:
        with contextlib.suppress(ValueError, AttributeError):
            try:
                owner(*arguments, **{name: object()})
            except TypeError as error:
                refused |= {name} if "does not take" in str(error) else set()
    refused.add("inplace")  # which a batch accepts, and has no use for
    assert Settings.__annotations__.keys() - refused == documented(owner)


def test_the_defaults_that_are_stated_are_those_in_force():
    compared = []
    for name, entry in entries().items():
        if DECLARED[name].default is not None and re.fullmatch(
            r"[-\de.]+|inf|False", entry.default
        ):
            compared.append(name)
            assert DECLARED[name].default == float(entry.default.replace("False", "0")), name
    assert {"gtol", "norm", "checkpoint_interval", "inplace"} < set(compared)


def test_the_manual_has_the_same_tables():
    script = runpy.run_path(ROOT / "docs/settings_tables.py")
    page = script["PAGE"].read_text("utf-8")
    assert script["updated"](page) == page, "run: python docs/settings_tables.py"


def test_it_imports_without_docstrings():
    assert (
        run_python("-OO", "-c", "import cgfast; print(cgfast.minimize.__doc__)").strip() == "None"
    )
