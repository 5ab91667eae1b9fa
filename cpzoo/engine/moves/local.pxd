cimport cython
from cpzoo.engine.joint_prior cimport Prior, log_student
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Local:
    cdef State _state
    cdef Rows _rows
    cdef Prior _prior
    cdef Changes _changes
    cdef Random _random
    cdef Floats _column, _heights
    cdef Ints _ends
    cdef Matrix tally
    cdef double _toggle_rate

    cdef void run(self, double changes) noexcept nogil
    cdef bint _decide(self, Index move, double log_ratio) noexcept nogil
    cdef void _add(
        self, Index kind, Index start, Index stop, double size, double knot
    ) noexcept nogil
    cdef void relocate(self, Index edge, Index target) noexcept nogil
    cdef Index _shift(self, Index edge) noexcept nogil
    cdef void _raise(self, Index kind, Index start, Index stop, double height) noexcept nogil
    cdef double _log_prior_at(self, Index kind, Index edge) noexcept nogil
    cdef double _log_density(self, Index kind, Index stretches) noexcept nogil
    @cython.locals(step=double)
    cdef void _walk(self, Index kind) noexcept nogil
    cdef (double, double) _fit_height(self, Index start, Index stop, bint robust) noexcept nogil
    @cython.locals(height=double, pull=double, information=double, column=double, link=double)
    cdef (double, double) _fit_link(self, Index low, Index high, double precision) noexcept nogil
    cdef void _mark(self, Index first, Index last, Index what) noexcept nogil
    cdef void _toggle(self) noexcept nogil
