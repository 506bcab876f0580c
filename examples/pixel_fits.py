"""Fit a decay a exp(-k t) at every pixel of a film: compiled, then vectorized in NumPy."""

import time

import numba
import numpy as np
from numba import types

import cgfast

SIDE, FRAMES = 128, 16
times = np.linspace(0, 3, FRAMES)
amplitude, rate = 1 + np.indices((SIDE, SIDE)).reshape(2, -1, 1) / SIDE
film = amplitude * np.exp(-rate * times)
film += 0.01 * np.random.default_rng(0).standard_normal(film.shape)
vector = types.CPointer(types.float64)


@numba.cfunc(types.float64(types.intp, vector, vector, types.voidptr))
def one_pixel(n, x, g, data):
    seen = numba.carray(data, FRAMES, np.float64)
    f = g[0] = g[1] = 0.0
    for frame in range(FRAMES):
        decay = np.exp(-x[1] * times[frame])
        residual = x[0] * decay - seen[frame]
        f += residual**2 / 2
        g[0] += residual * decay
        g[1] -= residual * x[0] * decay * times[frame]
    return f


def many_pixels(x, rows):
    decay = np.exp(-x[:, 1:] * times)
    residual = x[:, :1] * decay - film[rows]
    g = [np.sum(residual * decay, axis=1), -x[:, 0] * np.sum(residual * decay * times, axis=1)]
    return np.sum(residual**2, axis=1) / 2, np.transpose(g)


for name, fun, data in [("compiled", one_pixel, film), ("NumPy", many_pixels, None)]:
    started = time.perf_counter()
    fits = cgfast.minimize_batch(fun, np.ones((SIDE**2, 2)), jac=True, data=data)
    error = np.std(fits.x[:, 1:] - rate)
    print(f"{name}: {fits.message} {time.perf_counter() - started:.3f} s, error of k {error:.3f}")
    assert fits.success.all() and error < 0.03
