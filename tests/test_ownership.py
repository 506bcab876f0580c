"""Who may decide what: the final status, each owned record of the state, and a name's contract."""

import ast
import re

import pytest
from support import ROOT

CORE = {
    path.relative_to(ROOT / "src/cgcore").with_suffix("").as_posix(): path.read_text("utf-8")
    for path in (ROOT / "src/cgcore").rglob("*.p[xy][dix]")
}
WRAPPER = {
    path.relative_to(ROOT / "python/cgfast").as_posix(): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "python/cgfast").rglob("*.py")
}
OWNERS = re.findall(r"cdef struct (\w+):  # of (\S+)", CORE["state/owned"])


def targets(text):
    return re.findall(r"^\s*((?:[\w.\[\]]+(?:, | = ))*[\w.\[\]]+) [-+*/|&]?= ", text, re.M)


def writes(text, record):
    """Whether it assigns to that record of the state, or takes its address."""
    place = rf"\b(?:s|state)\.{record}\b"
    assigned = any(re.search(place, one) for one in targets(text))
    return assigned or re.search(rf"&[\w.]*{place}", text)


def writes_a_search(text):
    """Whether it assigns to one, has a writable pointer to one, or takes a field's address."""
    assigned = any(re.search(r"\bsearch\b", one) for one in targets(text))
    return assigned or re.search(r"(?<!const )(?<![\w.])(?:\w+\.)?Search\*|&[\w.]*search\.", text)


@pytest.mark.parametrize(("record", "owner"), OWNERS)
def test_only_its_owner_writes_a_record(record, owner):
    field = re.sub(r"\B([A-Z])", r"_\1", record).lower()
    assert [name for name, text in CORE.items() if writes(text, field)] == [owner]


def test_only_the_line_search_writes_a_search():
    assert [name for name, text in CORE.items() if writes_a_search(text)] == ["search/line_search"]


@pytest.mark.parametrize(
    "line", ["s.search.step = 0", "cdef Search* a = &s.search", "f(&m.state.search.step)"]
)
def test_another_writer_of_a_search_would_be_seen(line):
    assert writes_a_search(f"    {line}\n")
    assert not writes_a_search("    cdef const Search* a = &s.search\n    set_step(&s.search, 0)\n")


def test_only_the_cache_touches_its_slot():
    assert [name for name, text in CORE.items() if ".cached_slot" in text] == ["state/cache"]


def test_the_final_status_is_the_termination_tests():
    assert ("Termination", "machine/termination") in OWNERS
    naming = {name for name, text in CORE.items() if "statuses.CONVERGED" in text}
    assert naming == {"machine/convergence", "machine/termination"}
    assert not re.search(r"(?<![=!]=) statuses\.CONVERGED", CORE["machine/termination"])


def test_the_test_of_convergence_is_pure():
    """It can reach no machine, and all its pointers are to constants."""
    code = re.sub(r'"""[\s\S]*?"""|#.*', "", CORE["machine/convergence"])
    assert not re.search(r"\b(Machine|State|global|extern)\b", code)
    assert set(re.findall(r"(\w*) ?\b\w+\* ", code)) == {"const"}


def test_termination_moves_no_slot_and_counts_no_iteration():
    for field in ("current", "trial", "best", "iterations"):
        assert not writes(CORE["machine/termination"], field)


def test_differences_only_report():
    for name, text in CORE.items():
        if name.startswith("drivers/differences"):
            assert not re.search(r"statuses|stop_reason|\.passes\b", text), name


@pytest.mark.parametrize(
    "line",
    ["s.termination.status = 0", "a, m.state.termination.status = 1, 2",
     "a = s.termination.status = 0", "s.termination.status += 1",
     "cdef Termination* v = &m.state.termination"],
)  # fmt: skip
def test_another_writer_would_be_seen(line):
    assert writes(f"    {line}\n", "termination")
    assert not writes(
        "    a = s.termination.status\n    if s.termination.status == 0:\n", "termination"
    )


def test_one_place_in_the_wrapper_names_lbfgsb():
    def names_it(tree):
        prose = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        constants = (n for n in ast.walk(tree) if isinstance(n, ast.Constant) and n not in prose)
        return any("l-bfgs-b" in str(node.value).lower() for node in constants)

    assert [name for name, tree in WRAPPER.items() if names_it(tree)] == ["_settings/methods.py"]


def test_a_constant_is_defined_once():
    names = re.findall(r'^    const [\w ]+ ([A-Z_\d]+) "', "\n".join(CORE.values()), re.M)
    assert names and not {name for name in names if names.count(name) > 1}
