"""Single parts of the core, for tests and benchmarks: a pass, a rule, the fit of a power model."""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.string cimport memset

from cgcore.directions cimport power_model, rules
from cgcore.search.interpolation cimport Sample, conic
from cgcore.state.records cimport Products, Rule
from cgcore.vectors cimport passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport Space, lay_out, run

from cgfast._core.engine import RULES, kernels_capsule

cnp.import_array()

PASSES = (
    "norms", "products", "move", "cg_update", "pair_products", "first_loop", "second_loop",
    "combine", "dots", "hadamard", "project", "confine", "clip", "multiply", "update",)


cdef class SinglePass:
    """A pass bound to arguments named as in passes.pxd. Its copies of them are in `arrays`."""

    cdef Space space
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
        capsule = kernels_capsule(instruction_set)
        kernels = <const at.Kernels*>PyCapsule_GetPointer(capsule, "Kernels")
        lay_out(&self.space, kernels, n, self.dtype.itemsize == 4)
        self.space.threads, self.space.in_lanes = threads, given.get("in_lanes", False)

        p.x, p.g, p.d = self.bind("x", given), self.bind("g", given), self.bind("d", given)
        p.trial_x, p.trial_g = self.bind("trial_x", given), self.bind("trial_g", given)
        p.new_x, p.new_g = self.bind("new_x", given), self.bind("new_g", given)
        p.y, p.out = self.bind("y", given), self.bind("out", given)
        p.next_trial, p.source = self.bind("next_trial", given), self.bind("source", given)
        p.of_source, p.a = given.get("of_source", 0), given.get("a", 1)
        p.update = at.RankTwo(1, 0, 0, 0)
        if "update" in given:
            p.update = given["update"]
        p.diagonal = self.bind("diagonal", given, 1) if "diagonal" in given else NULL
        if "low" in given:
            p.box = at.Box(self.bind("low", given), self.bind("high", given), 0, 0)
            p.trial_step, p.projected = given["trial_step"], given.get("projected", False)
        rows = dict(enumerate(given.get("vectors", ())[:1024]))
        for k in rows:
            self.pointers[k] = self.bind(k, rows)
        self.weights = np.append(given.get("weights", ()), np.zeros(len(rows) + 4))
        p.vectors, p.weights, p.count = self.pointers, &self.weights[0], len(rows)
        p.predicted, p.update_only = given.get("predicted", False), given.get("update_only", False)
        p.streaming = given.get("streaming", self.space.streaming)
        p.reach, p.share, p.step, p.b, p.c, p.y_scale, p.learn_y, p.learn_d = [
            given.get(key, 0)
            for key in ("reach", "share", "step", "b", "c", "y_scale", "learn_y", "learn_d")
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

    def run(self, long repeats=1):
        """Return the reductions by name."""
        cdef Sums sums
        cdef int dots = 2 * min(self.p.count + 1, <int>at.MAX_PAIRS)
        memset(&sums, 0, sizeof(Sums))
        for _ in range(repeats):
            run(&self.space, self.name, &self.p, &sums, dots)
        return sums


def coefficients(str rule, Products products):
    """A rule's (b, c) for these inner products."""
    cdef Rule formulas = rules.rule(RULES[rule])
    return formulas.b(&products), formulas.c(&products)


def fit_power_model(double power, Sample start, Sample middle, Sample end):
    """Both ratios, and the conic's minimiser from either trial."""
    cdef power_model.Ratios ratios = power_model.fit_ratios(power, start, middle, end)
    return (ratios.middle, ratios.end,
            middle.step * conic(start, middle), end.step * conic(start, end))
