"""The core as one extension module. These files are its faces towards Python.

They share one namespace, and each may use the classes of those before it.
"""

include "vectors/hardware.pxi"
include "drivers/arrays.pxi"
include "drivers/configuration.pxi"
include "drivers/capsules.pxi"
include "drivers/objectives.pxi"
include "drivers/in_place.pxi"
include "drivers/extensions.pxi"
include "drivers/manifold.pxi"
include "drivers/run.pxi"
include "drivers/repeated_call.pxi"
include "drivers/snapshot.pxi"
include "drivers/curvature.pxi"
include "drivers/sparse_hessian.pxi"
include "drivers/batch.pxi"
include "drivers/capi.pxi"
