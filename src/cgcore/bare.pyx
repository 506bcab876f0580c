"""Single passes on NumPy arrays, for the tests and benchmarks of the vector layer."""

import numpy as np

cimport numpy as cnp

from . cimport passes as at, vectors
from .passes cimport Pass

cnp.import_array()

PASSES = (
    "survey", "probe", "move", "turn", "probe_pairs", "absorb", "assemble", "combine", "dots",
    "weigh", "multiply", "update",
)


cdef class BarePass:
    """A pass bound to arguments named as in passes.pxd. Its copies of them are in `arrays`."""

    cdef vectors.Space space
    cdef at.PassName name
    cdef Pass p
    cdef void* pointers[1024]
    cdef double[::1] weights
    cdef readonly dict arrays
    cdef object dtype

    def __cinit__(
        self, str name, str instruction_set, Py_ssize_t n, dtype, dict given, int threads
    ):
        cdef Pass* p = &self.p
        self.name, self.dtype, self.arrays = PASSES.index(name), np.dtype(dtype), {}
        vectors.lay_out_for(
            &self.space, vectors.kernels_named(instruction_set), n, self.dtype.itemsize == 4)
        self.space.threads = threads

        p.x, p.g, p.d = self.bind("x", given), self.bind("g", given), self.bind("d", given)
        p.trial_x, p.trial_g = self.bind("trial_x", given), self.bind("trial_g", given)
        p.new_x, p.new_g = self.bind("new_x", given), self.bind("new_g", given)
        p.y, p.out = self.bind("y", given), self.bind("out", given)
        p.next_trial = self.bind("next_trial", given)
        p.diagonal = self.bind("diagonal", given, 1) if "diagonal" in given else NULL
        rows = dict(enumerate(given.get("vectors", ())[:1024]))
        for k in rows:
            self.pointers[k] = self.bind(k, rows)
        self.weights = np.append(given.get("weights", ()), np.zeros(len(rows) + 4))
        p.vectors, p.weights, p.count = self.pointers, &self.weights[0], len(rows)
        p.predicted = given.get("predicted", False)
        p.streaming = given.get("streaming", self.space.streaming)
        p.reach, p.share, p.step, p.b, p.c, p.y_scale, p.gain_y, p.gain_d = [
            given.get(key, 0)
            for key in ("reach", "share", "step", "b", "c", "y_scale", "gain_y", "gain_d")
        ]

    cdef void* bind(self, key, dict given, double padding=0) except NULL:
        """A padded copy, on a cache line that the last few did not start on."""
        room = np.zeros(self.space.padded + 1100, self.dtype)
        skip = (320 * len(self.arrays) - room.ctypes.data) % 4096 // self.dtype.itemsize
        padded = room[skip:skip + self.space.padded]
        padded[self.space.n:] = padding
        self.arrays[key] = padded[:self.space.n]
        if key in given:
            self.arrays[key][:] = given[key]
        return cnp.PyArray_DATA(padded)

    def run(self, int length=0, long repeats=1):
        """Return the first `length` reductions."""
        cdef double[<int>at.MAX_SUMS] sums
        length = min(length, <int>at.MAX_SUMS)
        for _ in range(repeats):
            vectors.run(&self.space, self.name, &self.p, sums, length)
        return [sums[k] for k in range(length)]
