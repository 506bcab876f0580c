"""The sets to which `manifold=` restricts x. docs/manifolds.md shows how to use them."""

from cgfast._manifolds.affine import Affine
from cgfast._manifolds.protocol import Manifold
from cgfast._manifolds.simplex import Simplex
from cgfast._manifolds.sphere import Sphere
from cgfast._manifolds.stiefel import Stiefel

__all__ = ["Affine", "Manifold", "Simplex", "Sphere", "Stiefel"]

for _kind in (Affine, Manifold, Simplex, Sphere, Stiefel):
    _kind.__module__ = __name__  # pickles name it, and the private modules may move
