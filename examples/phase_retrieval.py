"""Complex variables: recover a signal from the magnitudes of random projections."""

import numpy as np

import cgfast

rng = np.random.default_rng(0)


def complex_normal(*shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


signal, probes = complex_normal(64), complex_normal(512, 64)
intensities = abs(probes @ signal) ** 2


def misfit(z):
    """The gradient is df/d(real part) + i df/d(imaginary part)."""
    projections = probes @ z
    residual = abs(projections) ** 2 - intensities
    return np.mean(residual**2) / 4, probes.conj().T @ (residual * projections) / len(probes)


result = cgfast.minimize(misfit, complex_normal(64), jac=True, gtol=1e-8)
phase = np.exp(1j * np.angle(np.vdot(result.x, signal)))  # magnitudes cannot tell it
print(f"{result.nfev} calls, error {abs(result.x * phase - signal).max():.1e}")
np.testing.assert_allclose(result.x * phase, signal, atol=1e-7)
