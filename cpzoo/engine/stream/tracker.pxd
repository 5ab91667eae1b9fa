cimport cython
from cpzoo.engine.likelihoods.base cimport Likelihood
from cpzoo.engine.numeric cimport *

cdef Index LEVEL, SLOPE, ERROR, LAGS, COLUMNS, STEP, BEND, SPREAD, SLOTS, RECORDS, STATES
cdef Index VALUE, SIZE, SATURATED, VARIANCE, DESIGN, PREDICTED, SHIFT, BURSTING, MISS, PAST
cdef double WILD, _CALM, _VISITS, _LARGEST

@cython.final
cdef class Tracker:
    cdef Likelihood _likelihood
    cdef Index _width, _longest
    cdef Matrix _table, _rows, _records, _caps
    cdef Cube _sums, found, _sizes
    cdef Floats _flat, _wander, _profile, _visits, _memory, _trust, _tilted, _tilts, _bounds
    cdef Floats _kinds, _gain, _by_shift
    cdef Ints _phases, _shifts, _spell
    cdef double _variance, _shape, _resolution, _unit, _miss, _total, _weight, _cap, mattering
    cdef double step_mattering
    cdef bint _is_seen, _is_echo

    cdef void begin(self, Index slot) noexcept nogil
    @cython.locals(total=double, last=double)
    cdef void _move(self, Index first, Index stride, double gap) noexcept nogil
    @cython.locals(total=double)
    cdef double _seen_in(self, Index row, Index t) noexcept nogil
    cdef Pair _as_normal(self, Index t, double link) noexcept nogil
    cdef Index _bursting(self) noexcept nogil
    @cython.locals(link=double, variance=double, total=double, miss=double)
    cdef double predict(self, Index t, Index now, double gap) noexcept nogil
    @cython.locals(trace=double, precision=double)
    cdef void update(self, Index t, double factor) noexcept nogil
    @cython.locals(total=double, first=double, second=double, scale=double)
    cdef double _weigh_size(self, Index slot, Index kind, double reach) noexcept nogil
    cdef double weigh(self, Index slot, Index reach, bint hears_spread) noexcept nogil
