"""A JAX objective. What it returns is taken as it is."""

import jax
import jax.numpy as jnp
import numpy as np

import cgfast

jax.config.update("jax_enable_x64", True)  # in float32, ask for a gtol that float32 can reach


def loss(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


result = cgfast.minimize(jax.jit(jax.value_and_grad(loss)), np.zeros(10), jac=True, gtol=1e-8)
print(result)
np.testing.assert_allclose(result.x, 1, atol=1e-6)
