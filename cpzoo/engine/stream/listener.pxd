cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.stream.tracker cimport Tracker

cdef Index SLOTS, STEP, _SETTLING, _SHORTEST, _PATIENCE
cdef double MOST_EVIDENCE, _SURE

@cython.final
cdef class Listener:
    cdef list _trackers
    cdef object _starts
    cdef Index _length, _now, _used, _window, _last_change, _since
    cdef Ints _order, _time
    cdef Floats _prior, _shares
    cdef Matrix _odds, _logs
    cdef double _threshold, _hazard, _redundancy, _step_prior, _recent
    cdef bint _hears_spread

    @cython.locals(total=double)
    cdef double _odds_of(self, Index slot)
    cdef void _drop(self, Index place)
    @cython.locals(least=double, crowding=double)
    cdef void _make_room(self)
    @cython.locals(tracker=Tracker, total=double)
    cdef void _take(self, Index t, double gap)
    @cython.locals(tracker=Tracker, total=double, mattering=double)
    cdef double _weigh(self, Index slot)
    @cython.locals(total=double, mattering=double, best=double, likeliest=double, oldest=Index)
    cdef bint _is_sure(self)
