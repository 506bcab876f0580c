"""`cgfast.ase.CGFast` keeps the contracts of ASE's optimizers. BFGS gives the expected minima."""

import io
import json
import shutil

import numpy as np
import pytest
from ase import Atoms, build, cluster
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms, FixBondLength
from ase.filters import FrechetCellFilter, StrainFilter
from ase.io import read, write
from ase.mep import NEB
from ase.optimize import BFGS, RestartError
from support import ROOT, run_python

from cgfast.ase import CGFast


class Counted(EMT):
    def __init__(self, noise=0):
        super().__init__()
        self.calls, self.noise, self.rng = 0, noise, np.random.default_rng(0)

    def calculate(self, *arguments):
        super().calculate(*arguments)
        self.calls += 1
        for name in ("energy", "free_energy"):
            self.results[name] += self.noise * self.rng.normal()


def shaken(atoms, by=0.1, noise=0):
    atoms.rattle(by, 1)
    atoms.calc = Counted(noise)
    return atoms


def copper(**keywords):
    return shaken(cluster.Icosahedron("Cu", 2), **keywords)


def anchored():
    slab = shaken(build.fcc111("Pt", (2, 2, 3), vacuum=6))
    slab.set_constraint(FixAtoms(range(4)))
    return slab


def bonded():
    atoms = copper()
    atoms.set_constraint(FixBondLength(1, 2))
    return atoms


def cell():
    atoms = shaken(build.bulk("Ni", a=3.7, cubic=True), 0.03)
    return FrechetCellFilter(atoms)


def band():
    ends = []
    for offset in (0, 1):
        slab = build.fcc100("Al", (2, 2, 2), vacuum=5)
        build.add_adsorbate(slab, "Au", 1.7, "hollow", offset=(offset, 0))
        slab.set_constraint(FixAtoms(range(4)))
        ends.append(shaken(slab, 0))
        BFGS(slab, logfile=None).run(0.01)
    images = [ends[0], *(shaken(ends[0].copy(), 0) for _ in range(3)), ends[1]]
    neb = NEB(images, climb=True, method="improvedtangent")
    neb.interpolate()
    return neb


def path_of(target, optimizer, fmax=0.01, steps=300):
    path = []
    optimizer.attach(lambda: path.append(target.get_positions()))
    return optimizer.run(fmax, steps), np.array(path)


def test_importing_cgfast_imports_neither_library():
    run_python("-c", "import sys, cgfast; assert not {'ase', 'torch'} & set(sys.modules)")


@pytest.mark.filterwarnings("ignore:logm result")
@pytest.mark.parametrize("make", [copper, anchored, bonded, cell, band])
@pytest.mark.parametrize("maxstep", [0.2, 0.02])
def test_it_reaches_the_minimum_of_bfgs_within_maxstep(make, maxstep):
    ours, theirs = make(), make()
    converged, path = path_of(ours, CGFast(ours, logfile=None, maxstep=maxstep))
    assert converged and BFGS(theirs, logfile=None).run(0.01)
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(), abs=1e-3)
    assert np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= maxstep * (1 + 1e-6)


def test_a_dimer_ends_at_the_known_distance():
    atoms = Atoms("Ar2", [(0, 0, 0), (0.7, 0, 0)], calculator=LennardJones(rc=10))
    assert CGFast(atoms, logfile=None).run(1e-6)
    assert atoms.get_distance(0, 1) == pytest.approx(2 ** (1 / 6))


def test_each_step_is_one_force_call_one_line_and_one_image(tmp_path):
    atoms, log = copper(), io.StringIO()
    with CGFast(atoms, logfile=log, trajectory=tmp_path / "run.traj") as optimizer:
        assert [bool(done) for done in optimizer.irun(1e-9, 4)] == [False] * 5
    assert atoms.calc.calls == log.getvalue().count("CGFast:") == 5
    images = read(tmp_path / "run.traj", ":")
    assert len(images) == 5 and np.array_equal(images[-1].positions, atoms.positions)


def test_noise_in_the_energy_does_not_stop_it():
    clean, noisy = copper(), copper(noise=1e-3)
    assert BFGS(clean, logfile=None).run(1e-3) and CGFast(noisy, logfile=None).run(1e-3, 100)
    assert noisy.calc.calls <= clean.calc.calls


def test_a_move_from_outside_is_kept():
    atoms = copper()
    optimizer = CGFast(atoms, logfile=None)
    optimizer.run(0.01, 3)
    atoms.translate([5, 0, 0])
    middle = atoms.positions.mean(axis=0)
    assert optimizer.run(0.001)
    np.testing.assert_allclose(atoms.positions.mean(axis=0), middle, atol=1e-6)


def test_a_new_calculator_is_followed_after_convergence():
    atoms = Atoms("Ar2", [(0, 0, 0), (1.3, 0, 0)], calculator=LennardJones(rc=10))
    optimizer = CGFast(atoms, logfile=None)
    optimizer.run(1e-5)
    atoms.calc = LennardJones(sigma=1.2, epsilon=0.3, rc=10)
    assert optimizer.run(1e-6, 50)
    assert atoms.get_distance(0, 1) == pytest.approx(1.2 * 2 ** (1 / 6), rel=1e-5)


def test_a_restart_goes_on_along_the_same_path(tmp_path):
    whole, parted, file = copper(), copper(), tmp_path / "restart.json"
    CGFast(whole, logfile=None).run(1e-9, 8)
    for _ in range(4):
        CGFast(parted, file, None).run(1e-9, 2)
    np.testing.assert_allclose(parted.positions, whole.positions, atol=1e-10)
    assert json.loads(file.read_text())["format"] == "cgfast.ase 1"


def test_the_restart_file_of_another_optimizer_or_system_is_refused(tmp_path):
    for optimizer, atoms in [(BFGS, copper()), (CGFast, anchored())]:
        file = tmp_path / optimizer.__name__
        optimizer(atoms, restart=file, logfile=None).run(1e-9, 2)
        with pytest.raises(RestartError, match="afresh"):
            CGFast(copper(), file)


@pytest.mark.parametrize("name", ["maxstep", "alpha", "memory", "damping"])
def test_a_bad_argument_is_named(name):
    with pytest.raises(ValueError, match=name):
        CGFast(copper(), **{name: -1})


def test_it_takes_the_arguments_of_lbfgs():
    atoms = copper()
    settings = {"memory": 3, "damping": 0.1, "use_line_search": True}
    converged, path = path_of(atoms, CGFast(atoms, logfile=None, **settings))
    assert converged and np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= 0.02 * (1 + 1e-6)
    assert CGFast(copper(), logfile=None, memory=1000).run(0.01, 100)


def test_an_ase_whose_gradient_is_the_force_is_refused():
    script = """if True:
        import ase, pytest
        ase.__version__ = "3.26.0"
        with pytest.raises(ImportError, match="pip install 'ase>=3.27'"):
            import cgfast.ase
    """
    run_python("-c", script)


def calls_of_bfgs():
    BFGS(atoms := copper(), logfile=None).run(0.01)
    return atoms.calc.calls


@pytest.mark.parametrize("observer", ["translate", "wrap"])
def test_a_move_that_changes_no_force_costs_no_steps(observer):
    def steps(observed):
        atoms = shaken(build.bulk("Cu", cubic=True) * (2, 1, 1))
        optimizer = CGFast(atoms, logfile=None)
        if observed:
            optimizer.attach(atoms.wrap if observer == "wrap" else lambda: atoms.translate(0.3))
        assert optimizer.run(0.001, 100)
        return optimizer.nsteps

    assert steps(True) <= steps(False) + 1


def test_atoms_that_are_turned_at_each_step_relax():
    atoms = copper()
    optimizer = CGFast(atoms, logfile=None)
    optimizer.attach(lambda: atoms.rotate(0.2, "z", center="COP"))
    assert optimizer.run(0.01, 100)


def test_a_potential_that_settles_during_the_run_is_followed():
    atoms = Atoms("Ar3", [(0, 0, 0), (1.3, 0, 0), (0.5, 1.1, 0)])
    optimizer = CGFast(atoms, logfile=None)

    def settle():
        atoms.calc = LennardJones(sigma=1 + 0.1 * 0.5**optimizer.nsteps, rc=10)

    settle()
    optimizer.attach(settle)
    assert optimizer.run(1e-6, 60)
    np.testing.assert_allclose(atoms.get_all_distances()[0, 1:], 2 ** (1 / 6), rtol=1e-5)


@pytest.mark.parametrize("jitter", [1e-7, 1e-4])
def test_forces_need_not_repeat(jitter):
    atoms = copper()
    exact, rng = atoms.calc.get_forces, np.random.default_rng(0)
    atoms.calc.get_forces = lambda at: exact(at) + jitter * rng.normal(size=(len(at), 3))
    assert CGFast(atoms, logfile=None).run(0.01, calls_of_bfgs())


def test_one_step_a_job_with_rounded_positions(tmp_path):
    atoms = copper()
    for _ in range(calls_of_bfgs()):
        if CGFast(atoms, tmp_path / "restart.json", None).run(0.01, 1):
            return
        write(tmp_path / "atoms.xyz", atoms)
        atoms = shaken(read(tmp_path / "atoms.xyz"), 0)
    pytest.fail("it took more steps than BFGS does in one run")


@pytest.mark.filterwarnings("ignore:logm result")
@pytest.mark.parametrize("kind", [StrainFilter, FrechetCellFilter])
def test_a_restart_with_a_new_filter_goes_on_along_the_same_path(kind, tmp_path):
    whole, parted = (shaken(build.bulk("Ni", "hcp", a=2.6, c=3.9), 0.05) for _ in range(2))
    CGFast(kind(whole), logfile=None).run(1e-9, 5)
    for _ in range(5):
        CGFast(kind(parted), tmp_path / "restart.json", None).run(1e-9, 1)
    np.testing.assert_allclose(parted.cell, whole.cell, atol=1e-8)


def test_replaying_its_own_trajectory_goes_on_along_the_same_path(tmp_path):
    whole, parted = copper(), copper()
    CGFast(whole, logfile=None).run(1e-9, 6)
    with CGFast(parted, logfile=None, trajectory=tmp_path / "run.traj") as first:
        first.run(1e-9, 3)
    second = CGFast(parted, logfile=None)
    second.replay_trajectory(tmp_path / "run.traj")
    second.run(1e-9, 3)
    np.testing.assert_allclose(parted.positions, whole.positions, atol=1e-8)


def test_a_restart_file_of_release_0_3_loads(tmp_path):
    file = shutil.copy(ROOT / "tests/stored_ase/restart-0.3.json", tmp_path)
    with open(file) as stream:
        positions = np.reshape(json.load(stream)["left"], (3, 3))
    atoms = Atoms("Ar3", positions, calculator=LennardJones(rc=10))
    assert CGFast(atoms, file, None).run(1e-6, 30)
    np.testing.assert_allclose(atoms.get_all_distances()[0, 1:], 2 ** (1 / 6), rtol=1e-5)
