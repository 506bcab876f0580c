# Checked settings in the form that the core reads, and the names of its choices.

from cgcore.directions cimport conic, dense, rules
from cgcore.drivers.differences cimport estimate, records as differences
from cgcore.drivers.loop cimport Options
from cgcore.machine cimport workspace
from cgcore.search cimport line_search
from cgcore.state cimport records as st
from cgcore.vectors.passes cimport MAX_PAIRS

MOST_PAIRS = MAX_PAIRS
FAMILIES = {"recurrence": st.RECURRENCE, "pairs": st.PAIRS, "dense": st.DENSE, "conic": st.CONIC}
LINE_SEARCHES = {
    "approximate-wolfe": line_search.APPROXIMATE_WOLFE,
    "strong-wolfe": line_search.STRONG_WOLFE,
    "exact": line_search.EXACT,
}
SCHEMES = {  # by the value of `jac`
    True: differences.GIVEN, None: differences.UNNAMED, "2-point": differences.TWO_POINT,
    "3-point": differences.THREE_POINT, "cs": differences.COMPLEX_STEP,
}


cdef dict name_rules():
    cdef int number = 0
    names = {"": 0, "bfgs": dense.BFGS, "dfp": dense.DFP}
    names.update(perfect=conic.PERFECT, imperfect=conic.IMPERFECT)
    while rules.rule(number).name:
        names[rules.rule(number).name.decode()] = number
        number += 1
    return names


RULES = name_rules()  # each within its family


cdef class Configuration:
    """One may serve many solves at once."""

    cdef Options options
    cdef const double[::1] steps

    def __cinit__(self, dict fields not None, int scheme, const double[::1] steps):
        cdef Options* options = &self.options
        options.config, options.maxfev, options.maxtime = (
            fields, fields["maxfev"], fields["maxtime"])
        options.threads, options.history = fields["threads"], fields["history"]
        options.timing, options.scheme.kind, self.steps = fields["timing"], scheme, steps
        options.first_review = fields["first_review"]
        if steps is not None:
            options.scheme.steps, options.scheme.one_step = &steps[0], steps.shape[0] == 1

    @property
    def config(self):
        return self.options.config

    @property
    def first_review(self):
        return self.options.first_review

    @property
    def scheme(self):
        return self.options.scheme.kind, self.options.scheme.steps != NULL

    def count_bytes(self, Py_ssize_t n):
        """The memory that a solve needs for n real variables."""
        cdef double stencils = n * estimate.bytes_per_variable(self.options.scheme.kind)
        return workspace.count_bytes(&self.options.config, n) + stencils


def calls_per_point(int scheme, size):
    return 1 + estimate.probes_per_variable(scheme) * size


def fingerprint(method, elements, kind, scheme, dict settings not None):
    """A key for all that decides a configuration, or None if some of it could change later."""
    if type(method) is not str:
        return None
    key = [method, elements, kind, scheme]
    for name, value in settings.items():
        if not (value is None or isinstance(value, (float, int, str))):
            return None
        key.append(name)
        key.append(value)
        key.append(type(value))  # 1 is a limit and True is a mistake, though they are equal
    return tuple(key)
