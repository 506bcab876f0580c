from cgcore.state.records cimport Machine

# What the caller said of the gradient.
cdef enum:
    GIVEN, UNNAMED, TWO_POINT, THREE_POINT, COMPLEX_STEP

cdef struct Scheme:
    int kind
    const double* steps  # the caller's, or NULL
    bint one_step        # for all the variables

# How the gradient is estimated. A run only moves down this list.
cdef enum:
    PRESCRIBED    # by the caller's scheme or steps
    HEURISTIC     # forward, with steps from the size of x, and corrected for any known curvature
    FORWARD       # with measured steps
    CENTRAL
    FOURTH_ORDER  # of fourth order, with the longest steps that f allows

cdef enum:
    MAX_SAMPLES = 4
    LINE_POINTS = 9  # with x itself

# A variable's stencil at the present point. Only the first five outlast that.
cdef struct Variable:
    double step
    double size         # its typical magnitude
    double extent       # the largest |x| of the run
    double curvature    # the second derivative
    bint has_changed_f  # some step in this variable has changed f
    double slope, error, truncation
    double position     # of its next probe, if that is pending
    double offsets[<int>MAX_SAMPLES]
    double values[<int>MAX_SAMPLES]
    double rough_slope  # the forward difference that a central one is checking
    double lowest, lowest_offset  # of all its samples at this point, the discarded ones included
    int count           # of samples so far
    int side            # 1 or -1 if the other has no values
    int tries
    bint pending

# The state of an estimate, without pointers.
cdef struct EstimatorState:
    int level
    int wanted            # samples for each variable
    bint on_line          # the probes are those for the noise
    Py_ssize_t cursor     # the next probe: a variable, or a point of that line
    Py_ssize_t remaining  # probes in this sweep; 0 while f itself is wanted
    double centre         # f at the point
    double moved          # the longest step of the run, that to this point included
    double epsilon        # of the coarser of x and f
    bint tuning           # the steps are being measured at this point
    bint checking         # a heuristic estimate is being checked by one central pair
    bint enlarged         # the check uses far longer steps, since f did not change
    bint thorough         # the steps are measured for more than a test of gtol

    double noise          # of f, where it was last measured
    double measured_value  # f there
    double line_reach     # in steps
    double constant_reach    # the longest at which f hardly changed, or 0
    double wider_noise    # what a wider line gave, while this one tests that; or 0
    double wider_reach
    double confirmed_noise   # the last that passed such a test
    int line_tries
    double line[<int>LINE_POINTS]

    int zero_count             # points whose gradient was zero within its error, since f last fell
    double zero_value
    bint has_lowest
    double lowest_value   # of f at any probe since the run last started
    bint has_scales
    double max_curvature       # the greatest curvature along the recent steps

cdef struct Estimator:
    const Scheme* scheme
    Machine* machine
    EstimatorState now
    Variable* variables
    double* scales        # the inverse curvatures, for the machine
    double* errors        # the error of each slope, for the machine
    void* scratch         # a vector
    void* lowest          # the probe with that value

# The point, with one variable moved. For the complex step, the position is its imaginary part.
cdef struct Probe:
    Py_ssize_t variable
    double position
