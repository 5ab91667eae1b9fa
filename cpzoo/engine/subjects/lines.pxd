cimport cython
from cpzoo.engine.likelihoods.base cimport Likelihood
from cpzoo.engine.numeric cimport *

@cython.locals(total=double)
cdef double _factorize(Matrix matrix, Index size, Index width) noexcept nogil

@cython.final
cdef class Lines:
    cdef Likelihood _likelihood
    cdef Index _subjects, _terms, _shared, _width
    cdef Ints _start, _term
    cdef Floats _x, _y, _size, _known, _mean, _scale, _response, _precision, _links, _row
    cdef Floats _knots, _changes, _spread, _is_on, _common, _each
    cdef Matrix _covariates, _gram, _own_gram, _own, _offsets
    cdef Cube _factors
    cdef double _sigma, _shape

    cdef void _fill_row(self, Index s, Index t) noexcept nogil
    @cython.locals(weight=double, total=double)
    cdef void _integrate(self, Index s) noexcept nogil
    @cython.locals(total=double, value=double)
    cdef double _place_common(self, Floats scores, bint from_scores) noexcept nogil
    @cython.locals(value=double)
    cdef void _place(self, Index s, Matrix scores, bint from_scores) noexcept nogil
    @cython.locals(total=double, link=double, variance=double, last=double, log_scale=double)
    cdef double _log_likelihood(self, Index s) noexcept nogil
    @cython.locals(total=double)
    cdef double _fit(
        self, Floats common, bint from_common, Matrix own, bint from_own
    ) noexcept nogil
