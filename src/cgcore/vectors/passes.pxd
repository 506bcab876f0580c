# The contract between the kernels and their callers: what each pass reads, writes and sums.
#
# Notation: the line starts at (x, g) and runs along d. A trial has been evaluated on it, giving
# trial_g, and y = trial_g - g. Every vector is padded with zeros to a whole number of registers.
# An output may be the same vector as any input, unless a pass says otherwise.
#
# In a box, the trial is clip(x + trial_step d), and the passes see the line through it: d is the
# chord, and a gradient is zero where it is active, as y is if x has not moved there (sides.pxd).
# A new direction is zero where its variable is active or would leave, and a new trial is clipped.

cdef enum:
    MAX_PAIRS = 100

cdef extern from *:
    const double MAX_GROWTH "1e8"       # of one element of the diagonal in one step
    const double DIAGONAL_RANGE "1e30"  # it has no units and starts at 1; this fits in a float

cdef enum PassName:
    NORMS        # max|g|, max|x|, g.g
    PRODUCTS     # the inner products of a trial, for the two- and three-term methods
    MOVE         # go to the new point, and keep y
    CG_UPDATE    # the same, then d <- -a new_g + b d + c y and the next trial
    PAIR_PRODUCTS  # the inner products of a trial, for limited memory
    FIRST_LOOP   # new_g, the new pair's y, the learned diagonal, and the first L-BFGS loop
    SECOND_LOOP  # new_x, the second L-BFGS loop and the next trial
    COMBINE      # out = sum of weights[k] vectors[k]
    DOTS         # source . vectors[k]
    HADAMARD     # out = diagonal * source, element by element
    PROJECT      # in a box: out = g, projected at x
    CONFINE      # in a box: d, less what may not move from x
    CLIP         # in a box: out = clip(x + step d)
    # The rows of H are `vectors`, and out is distinct. These two cannot be cut into parts.
    MULTIPLY     # out = H source, and source.out
    UPDATE       # a rank-two update of H, then out = -H g, and g.out
    PASS_COUNT


# What the passes reduce. Each leaves the fields that name it, and the rest mean nothing. In
# PRODUCTS g is the trial's gradient, and after a move it is the new point's.
cdef struct Sums:
    double max_g         # every pass that reads a gradient
    double max_x         # NORMS
    double clipped       # both PRODUCTS, in a box: the most that it has moved the trial
    double gg            # NORMS, PRODUCTS, CG_UPDATE, FIRST_LOOP
    double gd   # both PRODUCTS; CG_UPDATE and UPDATE, with the new d; CONFINE; SECOND_LOOP in a box
    double dd            # both PRODUCTS; UPDATE and CONFINE, likewise
    double yy            # both PRODUCTS
    double gy, g0y       # PRODUCTS
    double ydy, dbd      # PAIR_PRODUCTS, with B the inverse of the diagonal D
    double gr, new_ydy   # FIRST_LOOP, with r its output, and by the new diagonal
    double whole_g0d, whole_gd  # both PRODUCTS, in a box: without projection
    double path_gd       # likewise, over the variables that the box has not stopped
    # PAIR_PRODUCTS: g.s for each older pair, then in a box y.s. FIRST_LOOP: y.r for each pair.
    double dots[2 * <int>MAX_PAIRS]

# To threads and ranks, Sums is a row of numbers: maxima first, then sums.
cdef enum:
    MAXIMA = 3
    NAMED_SUMS = 16


# H <- size H + dd d d' + du (d u' + u d') + uu u u', with u the source.
cdef struct RankTwo:
    double size, dd, du, uu


# Bounds on x. Register i of a side is at max(i - skipped, 0). So a side that is the same for all
# the variables needs only its last two registers (four in float32), which keep the padding zero.
cdef struct Box:
    const void* low  # NULL if there is no box
    const void* high
    Py_ssize_t low_skipped, high_skipped


cdef struct Pass:
    Box box
    double trial_step    # in a box
    bint projected       # likewise: the trial was clipped, so a pass that moves stores the chord
    const void* x
    const void* g
    const void* trial_x
    const void* trial_g
    const void* source   # any other vector that the pass reads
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
    bint streaming       # CG_UPDATE and FIRST_LOOP: aligned vectors, too long for the cache
    double a, b, c       # CG_UPDATE
    double y_scale       # MOVE and FIRST_LOOP store y_scale y

    # FIRST_LOOP: D <- D / (1 + learn_y D y^2 - learn_d d^2 / D); out = D q,
    # with q = new_g + weights[0] (the stored y) + sum of weights[k + 1] vectors[k].
    double learn_y, learn_d
    bint update_only       # D learns, but out = q

    # SECOND_LOOP: out = of_source source + weights[0] d + sum of weights[k + 1] vectors[k].
    double of_source
    RankTwo update


# A kernel covers the registers from start to stop. Its first argument only gives the type.
ctypedef void (*Kernel64)(double, const Pass*, Py_ssize_t, Py_ssize_t, Sums*) noexcept nogil
ctypedef void (*Kernel32)(float, const Pass*, Py_ssize_t, Py_ssize_t, Sums*) noexcept nogil

cdef struct Kernels:
    int width
    Kernel64 doubles[<int>PASS_COUNT]
    Kernel32 floats[<int>PASS_COUNT]
    const Kernels* lanes  # or NULL: PRODUCTS to SECOND_LOOP in floats, at twice the width
