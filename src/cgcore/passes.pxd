# The contract between the kernels and their callers: what each pass reads, writes and sums.
#
# Notation: the line starts at (x, g) and runs along d. A trial has been evaluated on it, giving
# trial_g, and y = trial_g - g. Every vector is padded with zeros to a whole number of registers.
# An output may be the same vector as any input, unless a pass says otherwise.

cdef enum:
    MAX_PAIRS = 100

cdef enum PassName:
    SURVEY       # max|g|, max|x|, g.g
    PROBE        # the inner products of a trial, for the two- and three-term methods
    MOVE         # go to the new point, and keep y
    TURN         # the same, then d <- -new_g + b d + c y and the next trial
    PROBE_PAIRS  # the inner products of a trial, for limited memory
    ABSORB       # new_g, the new pair's y, the learned diagonal, and the first L-BFGS loop
    ASSEMBLE     # new_x, the second L-BFGS loop and the next trial
    COMBINE      # out = sum of weights[k] vectors[k]
    DOTS         # g . vectors[k]
    WEIGH        # out = diagonal * g, element by element
    # The rows of H are `vectors`, and out is distinct. These two cannot be cut into parts.
    MULTIPLY     # out = H y, and y.out
    UPDATE       # a rank-two update of H, then out = -H g, and g.out
    PASS_COUNT

# Where a pass leaves its reductions. The first MAXIMA are maxima and the rest are sums.
cdef enum:
    MAX_G = 0
    MAX_X = 1
    MAXIMA = 2
    # Both probes, where g is the trial's gradient; TURN has GD and GG, and SURVEY has GG
    GD = 2
    DD = 3
    YY = 5
    # PROBE
    GG = 4
    GY = 6
    G0Y = 7
    PROBE_SUMS = 8
    # PROBE_PAIRS, with B the inverse of the diagonal D; then g.s for each older pair
    YDY = 4
    DBD = 6
    GS = 7
    # ABSORB, with r its output: g.r, y.Dy by the new diagonal, then y.r for each pair
    GR = 2
    NEW_YDY = 3
    YR = 4
    # DOTS, MULTIPLY and UPDATE
    FIRST_DOT = 2
    MAX_SUMS = PROBE_SUMS + MAX_PAIRS


cdef struct Pass:
    const void* x
    const void* g
    const void* trial_x
    const void* trial_g
    void* d
    void* diagonal       # NULL stands for the identity
    void* new_x
    void* new_g
    void* y
    void* out
    void* next_trial
    void** vectors
    const double* weights
    int count            # of vectors

    # Unless `predicted`, the new point is the trial and new_x and new_g are not written.
    bint predicted
    double reach         # new_x = x + reach d
    double share         # new_g = g + share y
    double step          # next_trial = new_x + step (the new direction)
    bint streaming       # TURN and ABSORB: the vectors are aligned, and too long for the cache
    double b, c          # TURN
    double y_scale       # MOVE and ABSORB store y_scale y

    # ABSORB: D <- D / (1 + gain_y D y^2 - gain_d d^2 / D); out = D q,
    # with q = new_g + weights[0] (the stored y) + sum of weights[k + 1] vectors[k].
    double gain_y, gain_d

    # ASSEMBLE: out = weights[0] g + weights[1] d + sum of weights[k + 2] vectors[k].
    # UPDATE: H <- weights[0] H + weights[1] d d' + weights[2] (d y' + y d') + weights[3] y y'.


# A kernel covers the registers from start to stop. Its first argument only gives the type.
ctypedef void (*Kernel64)(double, const Pass*, Py_ssize_t, Py_ssize_t, double*) noexcept nogil
ctypedef void (*Kernel32)(float, const Pass*, Py_ssize_t, Py_ssize_t, double*) noexcept nogil

cdef struct Kernels:
    int width
    Kernel64 doubles[<int>PASS_COUNT]
    Kernel32 floats[<int>PASS_COUNT]
