"""Checkpoint files: resuming from them, and refusing the ones that are not right."""

import io
import json
import os
import stat
import subprocess
import sys
import time
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Recorded, assert_same_bits, bowl, centre, rosenbrock

import cgfast
from cgfast import Solver, Status
from cgfast._checkpoints import archive, resuming

START = np.array([-1.2, 1.0, 0.5, -0.3])
FAMILIES = ["auto", "cg", "bfgs", "conic"]


def solve(path, fun=rosenbrock, x0=START, **options):
    return cgfast.minimize(fun, x0, jac=True, checkpoint=path, **options)


@pytest.fixture
def path(tmp_path):
    solve(tmp_path / "run.npz", maxfev=12)
    return tmp_path / "run.npz"


def test_a_run_in_many_sittings_is_one_run(tmp_path):
    fun = Recorded(rosenbrock)
    for limit in range(7, 200, 7):
        if (result := solve(tmp_path / "run", fun, maxfev=limit, history=True)).success:
            break
    whole = cgfast.minimize(rosenbrock, START, jac=True, history=True)
    assert_same_bits(result, whole)
    assert len(fun.values) == whole.nfev
    np.testing.assert_equal(dict(result.history), dict(whole.history))
    assert [file.name for file in tmp_path.iterdir()] == ["run"]


def test_a_finished_run_is_checked_again_and_can_go_further(path):
    done, fun = solve(path), Recorded(rosenbrock)
    again = solve(path, fun)
    np.testing.assert_array_equal([again.x, *fun.points], [done.x, done.x])
    assert again.success and again.nit == done.nit
    assert abs(solve(path, gtol=1e-11).jac).max() <= 1e-11


def test_a_finished_run_is_no_success_for_another_function(path):
    solve(path)
    np.testing.assert_allclose(solve(path, bowl).x, centre(4), atol=1e-5)


@pytest.mark.parametrize("constant", [-1e3, 1e-2, 1e3])
@pytest.mark.parametrize("limit", [None, 18])
def test_an_unfinished_run_reports_nothing_of_another_function(path, constant, limit):
    def other(x):
        f, g = bowl(x)
        return f + constant, g

    result = solve(path, other, maxfev=limit)
    assert result.fun == other(result.x)[0] and result.success == (limit is None)


@pytest.mark.parametrize("failures", [1, 1000])
@pytest.mark.parametrize("method", ["auto", "cg"])
def test_a_failing_hook_does_not_spoil_the_file(tmp_path, method, failures):
    calls = []

    def inverse(v):
        calls.append(1)
        if 9 <= len(calls) < 9 + failures:
            raise KeyboardInterrupt
        return v / 2

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(tmp_path / "run", method=method, precondition=inverse)
    passing, failures = failures == 1, 0
    kept = Solver.load(tmp_path / "run", precondition=inverse).result()
    assert kept.fun == caught.value.cgfast_result.fun
    resumed = solve(tmp_path / "run", method=method, precondition=inverse)
    assert resumed.success
    if passing:
        assert_same_bits(resumed, solve(None, method=method, precondition=inverse))


def test_a_relative_path_does_not_follow_the_objective(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    result = solve("run", lambda x: (os.chdir(tmp_path / "elsewhere"), rosenbrock(x))[1])
    assert_same_bits(Solver.load(tmp_path / "run").result(), result)


def test_a_failed_save_warns_and_is_tried_again(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    events = iter([lambda: folder.rename(tmp_path / "unplugged"), int, folder.mkdir])
    with pytest.warns(RuntimeWarning, match="will try again"):
        result = solve(
            folder / "run", callback=lambda x: next(events, int)(), checkpoint_interval=0
        )
    assert result.success
    assert_same_bits(Solver.load(folder / "run").result(), result)


@pytest.mark.skipif(os.name != "posix", reason="a folder cannot be opened")
def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    synced = []

    def note(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), (tmp_path / "run").exists()))

    monkeypatch.setattr(os, "fsync", note)
    Solver(START).save(tmp_path / "run")
    assert synced == [(False, False), (True, True)]


def test_it_saves_along_the_way(tmp_path):
    seen = []

    def callback(x):
        seen.append(Solver.load(tmp_path / "run").result().nit)

    result = solve(tmp_path / "run", callback=callback, checkpoint_interval=0, maxiter=6)
    assert seen[:5] == [1, 2, 3, 4, 5]
    assert_same_bits(Solver.load(tmp_path / "run").result(), result)


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    fun = Recorded(rosenbrock)
    with pytest.raises(FileNotFoundError):
        solve(tmp_path / "no such folder" / "run", fun)
    assert not fun.values


SAVING_FOR_EVER = """
import sys, numpy as np, cgfast
problem = cgfast.problems.scalable("valleys", 200_000)
solver = cgfast.Solver(problem.x0)
solver.tell(*problem.fun(solver.ask()))
while True:
    solver.save(sys.argv[1])
"""


def test_a_process_killed_while_saving_leaves_a_checkpoint(tmp_path):
    with subprocess.Popen([sys.executable, "-c", SAVING_FOR_EVER, tmp_path / "run"]) as process:
        while process.poll() is None and len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.001)  # until the old file and half of a new one are both there
        process.kill()
    assert Solver.load(tmp_path / "run").result().nfev == 1


def test_it_is_a_plain_npz_of_named_fields(path):
    with np.load(path, allow_pickle=False) as fields:
        assert (fields["version"], fields["counts.nfev"]) == (2, 12)
        assert fields["best.fun"] == rosenbrock(fields["best.x"])[0]
        np.testing.assert_array_equal(fields["best.jac"], rosenbrock(fields["best.x"])[1])
        np.testing.assert_array_equal(fields["best.x"], Solver.load(path).result().x)


def test_it_holds_only_the_pairs_in_use(tmp_path):
    solve(tmp_path / "run.npz", x0=np.zeros(200), memory=100, maxfev=5)
    assert len(np.load(tmp_path / "run.npz")["memory.vectors"]) <= 8 + 2 * 4


def resave(path, save=np.savez, **changes):
    with np.load(path) as fields:
        changed = {**fields, **changes}
    save(path, **{name: value for name, value in changed.items() if value is not None})


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(b"vectors.npy") + 400] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("my thesis"), "not an .npz"),
        (lambda path: np.savez(path, results=np.ones(3)), "not a cgfast checkpoint"),
        (flip_a_bit, "damaged"),
        (lambda path: resave(path, version=3), "version is 3"),
        (lambda path: resave(path, **{"best.fun": 0.0}), "altered"),
        (lambda path: resave(path, extra=1), "altered"),
        (lambda path: resave(path, **{"memory.table": None}), "no field 'memory.table'"),
        (lambda path: resave(path, **{"memory.vectors": np.ones((2, 4))}), "does not fit"),
        (lambda path: resave(path, asked=np.array([print])), "not a plain array"),
        (lambda path: resave(path, np.savez_compressed), "compressed"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause_and_kept(path, damage, cause):
    damage(path)
    before = path.read_bytes()
    for use in (solve, Solver.load):
        with pytest.raises(ValueError, match=cause):
            use(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "cg"}, "method='auto'"),
        ({"x0": START + 1}, "another x0"),
        ({"x0": START[:3]}, r"shape=\[4\]"),
        ({"dtype": np.float32}, "dtype='float64'"),
        ({"memory": 3}, "memory=20"),
        ({"precondition": np.ones(4)}, "hooks"),
    ],
)
def test_another_solves_file_is_refused_and_kept(path, change, cause):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        solve(path, **change)
    assert path.read_bytes() == before


def survives(data):
    """Loading is refused or gives a solver that runs to an end, in memory the file justifies."""
    solver = Solver.__new__(Solver)
    tracemalloc.start()
    try:
        solver._read(io.BytesIO(data), "under test", {"maxfev": 60}, resuming.Purpose.LOAD)
    except ValueError as error:
        assert "Cannot use the checkpoint" in str(error)
        return
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2_000_000
    with np.errstate(all="ignore"):
        while not solver.done:
            solver.tell(*rosenbrock(solver.ask().real.ravel()))
    assert solver._run.status in set(Status)


def written_now(method):
    solver = Solver(START, method)
    for _ in range(12):
        solver.tell(*rosenbrock(solver.ask()))
    return solver.__getstate__()[0]


FILES = st.sampled_from(FAMILIES).map(written_now) | st.sampled_from(FAMILIES).map(
    lambda method: (ROOT / f"tests/checkpoints/1/{method}.npz").read_bytes()
)


@given(FILES, st.data())
def test_fuzzed_bytes(stored, source):
    data = bytearray(stored)
    for _ in range(source.draw(st.integers(1, 4))):
        start = source.draw(st.integers(0, len(data) - 1))
        data[start : start + source.draw(st.integers(0, 8))] = source.draw(st.binary(max_size=8))
    survives(bytes(data))


NUMBERS = st.integers(-3, 120) | st.integers(-(2**63), 2**63 - 1)
DESCRIPTIONS = st.one_of(
    st.fixed_dictionaries({"shape": st.lists(NUMBERS, max_size=3)}),
    st.fixed_dictionaries({"method": st.sampled_from(["bfgs", "cg", "conic", "auto", "x", 3])}),
    st.fixed_dictionaries(
        {"settings": st.dictionaries(st.sampled_from(["memory", "restart", "comm"]), NUMBERS)}
    ),
    st.just({}),
    st.just({}),
    st.just({}),
)


def numbers_in(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield from numbers_in(value) if isinstance(value, dict | list) else [(holder, key)]


@settings(max_examples=settings().max_examples // 3)  # each takes a tenth of a second
@given(FILES, DESCRIPTIONS, st.data())
def test_forged_fields_under_a_valid_checksum(stored, description, source):
    with np.load(io.BytesIO(stored)) as loaded:
        fields = {name: loaded[name] for name in loaded if name != "checksum"}
    fields["identity"] = json.dumps(json.loads(str(fields["identity"])) | description)
    state = json.loads(str(fields.get("memory.state", "{}")))
    places = [(fields, name) for name in fields if np.ndim(fields[name]) == 0]
    places = [place for place in places if np.asarray(fields[place[1]]).dtype.kind != "U"]
    places += numbers_in(state)
    for k in source.draw(st.lists(st.integers(0, len(places) - 1), max_size=4)):
        holder, key = places[k]
        kind = np.asarray(holder[key]).dtype.kind
        holder[key] = source.draw({"f": st.floats(), "i": NUMBERS, "b": st.booleans()}[kind])
    if state:
        fields["memory.state"] = json.dumps(state)
    archive.write(file := io.BytesIO(), fields)
    survives(file.getvalue())


def test_a_header_cannot_claim_memory():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w") as members,
        members.open("format.npy", "w") as f,
    ):
        np.lib.format.write_array_header_1_0(f, header)
    survives(file.getvalue())
