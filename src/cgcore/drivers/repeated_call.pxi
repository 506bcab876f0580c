# A call of `minimize` that is like the one before. Python's checks would outlast a small solve.

from scipy import LowLevelCallable

cimport cython
cimport numpy as cnp
from cpython.dict cimport PyDict_Update
from cpython.exc cimport PyErr_CheckSignals
from cpython.function cimport PyFunction_Check
from cpython.object cimport Py_TYPE, PyTypeObject
from cpython.pycapsule cimport PyCapsule_GetName
from cpython.tuple cimport PyTuple_GET_ITEM
from libc.string cimport strcmp

from cgcore.drivers cimport loop

cdef extern from *:
    object new_dict "PyDict_Type.tp_new"(PyTypeObject* kind, tuple arguments, void* keywords)


@cython.final
cdef class RepeatedCall:
    """What has been checked of a call with a given gradient. It keeps none of its functions alive.

    `templates` has a result for each status. `objective_for(fun, jac, args)` checks any objective
    that is not of the simplest kinds, and `abandon(run, error)` is told of an exception.
    """

    cdef object method, objective_for, abandon, new_reviews
    cdef str label
    cdef dict settings, templates
    cdef Configuration configuration
    cdef Layout layout
    cdef int type_number
    cdef bint in_place
    cdef bytes signature  # that a compiled fun has passed with, or None

    def __cinit__(
        self, method, dict settings not None, cnp.ndarray start not None, plan,
        dict templates not None, objective_for, abandon, new_reviews,
    ):
        self.method, self.settings, self.templates = method, settings.copy(), templates
        self.layout = Layout((<object>start).shape, plan.dtype)
        self.type_number = cnp.PyArray_TYPE(start)
        self.configuration, self.label = plan.configuration, plan.label
        self.objective_for, self.abandon, self.new_reviews = objective_for, abandon, new_reviews
        self.in_place = plan.settings.get("inplace", False)

    cdef bint covers(self, x0, method, dict settings) except -1:
        if not ((method is self.method or type(method) is str and method == self.method)
                and len(settings) == len(self.settings)
                and self.layout.has_shape(x0) and cnp.PyArray_TYPE(x0) == self.type_number):
            return False
        for name, value in settings.items():
            known = self.settings.get(name, self)
            if not (value is known or type(value) is type(known) and value == known):
                return False
        return True

    cdef object objective(self, fun, jac, tuple args):
        if PyFunction_Check(fun) and self.in_place and jac is True:
            return InPlaceObjective.__new__(InPlaceObjective, fun, args)
        if PyFunction_Check(fun) and not self.in_place:
            separate = None if jac is True else jac
            return PythonObjective.__new__(PythonObjective, fun, separate, args, None)
        if not (type(fun) is LowLevelCallable and jac is True and not args):
            return self.objective_for(fun, jac, args)
        capsule = <object>PyTuple_GET_ITEM(fun, 0)
        cdef const char* signature = PyCapsule_GetName(capsule)
        with cython.critical_section(self):
            known = self.signature
        if known is not None and signature and not strcmp(signature, known):
            return CompiledObjective.__new__(CompiledObjective, capsule, None, 0, fun)
        objective = self.objective_for(fun, jac, args)
        with cython.critical_section(self):
            self.signature = signature
        return objective

    def repeat(self, fun, x0, args, method, jac, dict settings not None):
        """The result, or None if the call is not of this kind."""
        if not (type(args) is tuple and (jac is True or PyFunction_Check(jac))
                and self.covers(x0, method, settings)):
            return None
        objective = self.objective(fun, jac, args)
        cdef Run run = Run.__new__(Run, self.configuration, x0, self.layout, None)
        if self.new_reviews is not None:
            run.review_with(self.new_reviews)
        try:
            while loop.is_running(&run.solve):
                run.advance(objective, False)
                PyErr_CheckSignals()
        except BaseException as error:
            self.abandon(run, error)
            raise
        template = self.templates[run.get_ending()]
        result = new_dict(Py_TYPE(template), (), NULL)
        PyDict_Update(result, template)
        run.report(result, self.label, True)
        return result
