# Compiled objectives, as Python hands them over.

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

from cgcore.drivers.compiled cimport Compiled


def signature_of(capsule):
    cdef const char* name = PyCapsule_GetName(capsule)
    return name.decode(errors="replace") if name else ""


cdef void* pointer_of(capsule) except NULL:
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef class CompiledObjective:
    """Function pointers from capsules whose signatures have been checked.

    `data` is an address for both functions, or 0 for the capsules' own. `owners` keeps alive
    whatever the pointers refer to.
    """

    cdef Compiled pointers
    cdef object owners

    def __cinit__(self, fun, jac, size_t data, owners):
        cdef Compiled* c = &self.pointers
        c.fun, self.owners = pointer_of(fun), owners
        c.fun_data = c.jac_data = <void*>data if data else PyCapsule_GetContext(fun)
        if jac is not None:
            c.jac = pointer_of(jac)
            if not data and PyCapsule_GetContext(jac):
                c.jac_data = PyCapsule_GetContext(jac)
