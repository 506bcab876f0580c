"""A block of the line from x to the trial, and the steps along it that several passes share."""

from cgcore.vectors.blocked cimport box, walk as at
from cgcore.vectors.blocked.arithmetic cimport add, dot, largest
from cgcore.vectors.blocked.box cimport Sides
from cgcore.vectors.blocked.walk cimport Block, draft, read, room, write
from cgcore.vectors.passes cimport Pass, Sums


cdef struct Line:
    Sides sides
    const double* g0
    const double* g        # the trial's, and after `arrive_g` the new point's
    const double* free_g   # the same, projected at the trial
    const double* d
    double* y
    const double* clipped  # in a box: how far it has pushed the trial back


cdef inline Line read_line(const Block* b, const Pass* p) noexcept nogil:
    cdef Line line
    line.sides, line.d = box.read_sides(b, p), read(b, p.d, at.D)
    line.g0, line.g = read(b, p.g, at.G), read(b, p.trial_g, at.TRIAL_G)
    line.free_g, line.y, line.clipped = line.g, room(b, at.Y), NULL
    add(b.n, line.y, line.g, -1, line.g0)
    if p.box.low:
        project_line(b, p, &line)
    return line


cdef inline void project_line(const Block* b, const Pass* p, Line* line) noexcept nogil:
    cdef double* there = room(b, at.TRIAL_X)
    cdef double* clipped = room(b, at.CLIPPED)
    cdef double* free_g = room(b, at.FREE_G)
    cdef double* chord = room(b, at.CHORD)
    box.retrace(b.n, line.sides, there, clipped, read(b, p.x, at.X), p.trial_step, line.d)
    if b.single:  # rounding may have put it on a bound
        there = <double*>read(b, p.trial_x, at.TRIAL_X)
    box.free_part(b.n, line.sides, free_g, there, line.g)
    box.drop_held(b.n, line.y, line.d, free_g)
    add(b.n, chord, line.d, 1 / p.trial_step if p.trial_step else 0, clipped)
    line.free_g, line.d, line.clipped = free_g, chord, clipped


cdef inline void clear_probe(const Pass* p, Sums* sums) noexcept nogil:
    sums.max_g = sums.gd = sums.dd = sums.yy = 0
    if p.box.low:
        sums.clipped = sums.whole_g0d = sums.whole_gd = sums.path_gd = 0


cdef inline void add_probe(const Block* b, const Line* line, Sums* sums) noexcept nogil:
    """The sums that both PRODUCTS have."""
    sums.max_g = largest(b.n, line.free_g, sums.max_g)
    sums.gd += dot(b.n, line.free_g, line.d)
    sums.dd += dot(b.n, line.d, line.d)
    sums.yy += dot(b.n, line.y, line.y)
    if line.clipped:
        sums.clipped = largest(b.n, line.clipped, sums.clipped)
        sums.whole_g0d += dot(b.n, line.g0, line.d)
        sums.whole_gd += dot(b.n, line.g, line.d)
        box.drop_stopped(b.n, room(b, at.SPARE), line.d, line.clipped)
        sums.path_gd += dot(b.n, line.g, room(b, at.SPARE))


cdef inline void arrive_g(const Block* b, const Pass* p, Line* line) noexcept nogil:
    """Predict the gradients, in rooms. A variable that stays active keeps that of the trial."""
    if not p.predicted:
        return
    if p.box.low:
        add(b.n, room(b, at.NEW_G), line.g, p.share - 1, line.y)
        add(b.n, room(b, at.FREE_G), line.free_g, p.share - 1, line.y)
    else:
        add(b.n, room(b, at.NEW_G), line.g0, p.share, line.y)
        line.free_g = room(b, at.NEW_G)
    line.g = room(b, at.NEW_G)


cdef inline const double* step_to(
    const Block* b, Sides sides, void* vector, at.Room name, const double* x, double step,
    const double* d,
) noexcept nogil:
    """Write x + step d, within the box, and return it."""
    cdef double* out = draft(b, vector, name)
    if sides.low:
        box.clip_step(b.n, sides, out, x, step, d)
    else:
        add(b.n, out, x, step, d)
    write(b, vector, out)
    return out


cdef inline const double* arrive_x(
    const Block* b, const Pass* p, Sides sides, const double* d
) noexcept nogil:
    """Return the new point, and write it if it is predicted."""
    if not p.predicted:
        return read(b, p.trial_x, at.X)
    cdef const double* x = step_to(b, sides, p.new_x, at.X, read(b, p.x, at.X), p.reach, d)
    return read(b, p.new_x, at.X) if sides.low else x  # rounding may have put it on a bound


cdef inline void write_line(const Block* b, const Pass* p, const Line* line) noexcept nogil:
    """What a pass that keeps the pair leaves behind, all of which is in rooms."""
    write(b, p.y, line.y)
    if p.predicted:
        write(b, p.new_g, line.g)
    if p.box.low and p.projected:
        write(b, p.d, line.d)
