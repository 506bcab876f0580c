"""Relax an oxygen atom on platinum with ASE's BFGS, and with CGFast in its place."""

from ase.build import add_adsorbate, fcc111
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.optimize import BFGS

from cgfast.ase import CGFast

energies = []
for optimizer in (BFGS, CGFast):
    slab = fcc111("Pt", (3, 3, 3), vacuum=7)
    add_adsorbate(slab, "O", 1.6, "fcc")
    slab.rattle(0.05)
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == 3))
    slab.calc = EMT()

    relaxation = optimizer(slab, logfile=None)
    assert relaxation.run(fmax=0.01)
    energies.append(slab.get_potential_energy())
    print(f"{optimizer.__name__:7}{relaxation.nsteps + 1:3} force calls, {energies[-1]:.4f} eV")
assert energies[1] < energies[0] + 1e-3
