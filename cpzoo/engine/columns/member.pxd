cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.moves.local cimport Local
from cpzoo.engine.moves.redraw cimport Redraw
from cpzoo.engine.noise.innovations cimport Innovations
from cpzoo.engine.noise.latent cimport Latent
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Quadratic, Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Member:
    cdef readonly State state
    cdef Prior _prior
    cdef Changes _changes, new
    cdef Random _random
    cdef Quadratic _quadratic
    cdef Expansion expansion
    cdef Innovations innovations
    cdef Local _local
    cdef Latent _latent
    cdef Regression regression
    cdef Redraw redraw
    cdef Ints bit, optional
    cdef Floats touched, untouched
    cdef bint is_corrected, is_proposing

    cdef bint _has_errors(self) noexcept nogil
    cdef void weigh_errors(self, bint is_settled) noexcept nogil
    cdef void draw_noise(self, bint is_settled) noexcept nogil
    cdef void begin_pass(self, bint holds_errors, bint is_settled) noexcept nogil
    cdef void draw_window(self, Index w) noexcept nogil
    cdef void end_pass(self) noexcept nogil
    @cython.locals(is_new=bint)
    cdef bint was_altered(self, Index start, Index stop) noexcept nogil
    cdef bint has(self, Index kind, Index edge) noexcept nogil
    cdef void take(self, Index kind, Index edge, double size) noexcept nogil
    cdef void put(self, Index edge) noexcept nogil
    cdef void weigh(self, Index start, Index stop, Index end, Floats log_scale) noexcept nogil
    @cython.locals(total=double)
    cdef double log_jumps(self, Index kind, Index edge, double size) noexcept nogil
    @cython.locals(jump=double)
    cdef void draw_stretches(self, Index kind, Index edge, double size) noexcept nogil
    @cython.locals(start=Index, stop=Index, bends=bint)
    cdef double relocate(self, Index edge, Index target) noexcept nogil
