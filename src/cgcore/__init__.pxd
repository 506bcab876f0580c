# The compiled core. Each folder is a layer, and imports only from those after it here:
# drivers, machine, directions, state, search, vectors.
#
# Functions live in .pxd files, so that they keep their modules and still compile as one unit.
# A .pxd can hold no variable, so a constant there has its value as its C name.
