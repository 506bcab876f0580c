# Lets the core call the caller's Python: a preconditioner, a beta, a model, an allreduce.
#
# An exception cannot pass through the core. It is kept, and the core gets NaN in the meantime.

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memcpy

cimport statuses
from cgcore.directions cimport preconditioner
from cgcore.drivers.loop cimport Requests, Solve
from cgcore.state.records cimport GIVEN_OPERATOR, Hooks, Machine, Products
from cgcore.vectors cimport operations as ops
from cgcore.vectors.passes cimport MAXIMA

cdef enum:
    # What rides in front of every allreduce, combined by maximum.
    VALUE, STATUS, PAUSE, RIDERS

LEADING_MAXIMA = RIDERS + MAXIMA


cdef class Extensions:
    """`precondition` is an array for a diagonal, or else a callable."""

    cdef Hooks hooks
    cdef Solve* solve
    cdef Machine* machine
    cdef Layout layout
    cdef object precondition, beta, model, allreduce
    cdef object diagonal_owner
    cdef const void* diagonal
    cdef object error  # the first exception, which waits until the machine is between steps
    cdef bint retries  # a hook that raises is asked again, so that a checkpoint gets a whole step
    cdef bint broke_step

    def __cinit__(self, precondition, beta, model, allreduce, bint retries):
        self.precondition, self.beta = precondition, beta
        self.model, self.allreduce, self.retries = model, allreduce, retries

    cdef int attach(self, Solve* solve, Layout layout) except -1:
        cdef Machine* machine = &solve.machine
        self.solve = solve
        self.machine, self.layout, self.hooks.context = machine, layout, <void*>self
        if isinstance(self.precondition, np.ndarray):
            padded = np.zeros(machine.space.padded, "f" if machine.space.single else "d")
            padded[:layout.n] = self.precondition
            self.diagonal_owner, self.diagonal = padded, cnp.PyArray_DATA(padded)
            preconditioner.use_operator(machine, GIVEN_OPERATOR, apply_diagonal, <void*>self)
        elif self.precondition is not None:
            preconditioner.use_operator(machine, GIVEN_OPERATOR, call_preconditioner, <void*>self)
        if self.beta is not None:
            self.hooks.beta = call_beta
        if self.model is not None:
            self.hooks.model = call_model
        if self.allreduce is not None:
            machine.space.allreduce, machine.space.context = call_allreduce, <void*>self
        machine.hooks = &self.hooks
        return 0

    cdef object call(self, object hook, object argument):
        try:
            return hook(argument)
        except BaseException as error:
            self.fail(error)
            if not self.retries:
                raise
        return hook(argument)

    cdef void break_step(self, object error) noexcept:
        self.fail(error)
        self.broke_step = True

    cdef void fail(self, object error) noexcept:
        if self.error is None:
            self.error = error
        self.solve.requested.status = statuses.INTERRUPTED


cdef void apply_diagonal(void* context, const void* vector, void* out) noexcept nogil:
    ops.hadamard(&(<Extensions>context).machine.space, (<Extensions>context).diagonal, vector, out)


cdef void call_preconditioner(void* context, const void* vector, void* out) noexcept with gil:
    cdef Extensions self = <Extensions>context
    try:
        applied = self.call(self.precondition, self.layout.copy_of(vector))
        self.layout.read(applied, out, "the result of precondition")
    except BaseException as error:
        self.break_step(error)
        ops.fill(&self.machine.space, 0, out)


cdef double call_beta(void* context, const Products* products) noexcept with gil:
    cdef Extensions self = <Extensions>context
    try:
        return self.call(self.beta, products[0])
    except BaseException as error:
        self.break_step(error)
        return NAN


cdef void call_model(void* context, const void* x, double* sigma, double* tau) noexcept with gil:
    cdef Extensions self = <Extensions>context
    try:
        sigma[0], tau[0] = self.call(self.model, self.layout.copy_of(x))
    except BaseException as error:
        self.break_step(error)
        sigma[0] = tau[0] = NAN


cdef void call_allreduce(void* context, double* sums, int length) noexcept with gil:
    """The ranks agree on f, and on a request to stop or pause, in the messages they send anyway."""
    cdef Extensions self = <Extensions>context
    cdef double* record
    try:
        array = np.empty(RIDERS + length)
        record = <double*>cnp.PyArray_DATA(array)
        record[VALUE] = self.machine.trial_value if isfinite(self.machine.trial_value) else INFINITY
        record[STATUS], record[PAUSE] = self.solve.requested.status, self.solve.requested.pause
        memcpy(record + RIDERS, sums, length * sizeof(double))
        self.allreduce(array)
        memcpy(sums, record + RIDERS, length * sizeof(double))
        self.machine.trial_value = record[VALUE]
        self.solve.agreed = Requests(<int>record[STATUS], record[PAUSE] > 0)
    except BaseException as error:
        self.break_step(error)
        self.solve.agreed.status = statuses.INTERRUPTED
