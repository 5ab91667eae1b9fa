cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Quadratic, Windows
from cpzoo.engine.randomness cimport Random, reweigh
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Regression:
    cdef State _state
    cdef Rows _rows
    cdef Prior _prior
    cdef Changes _changes
    cdef Quadratic _quadratic
    cdef Ints stage, _active, _slot, _kind, _edge
    cdef Index variant, _size, _free, _known, _order
    cdef double log_evidence, _log_volume
    cdef Floats _scratch, _whitened_row, _weighted, _shared_centre, _centre, _variance, _solution
    cdef Floats power, weights
    cdef Matrix _filtered, _knot, _gram, _score, _root, _projection, _scores
    cdef Cube _excess, _overlap, _whitened, _gain, _work

    cdef void _grow(self, Index columns) noexcept with gil
    cdef void _filter(self, Index slot) noexcept nogil
    @cython.locals(total=double, value=double)
    cdef void _prepare(self) noexcept nogil
    @cython.locals(level=double, own=double, total=double)
    cdef void _tabulate(self, Index start, Index stop) noexcept nogil
    @cython.locals(value=double)
    cdef void _eliminate_jumps(self, Index start, Index stop) noexcept nogil
    @cython.locals(entry=double, value=double)
    cdef void _eliminate_shared(self, Index stop) noexcept nogil
    cdef void build(self, Windows windows) noexcept nogil
    cdef void enter(self, Index start, Index stop, Floats coefficients) noexcept nogil
    @cython.locals(total=double, value=double)
    cdef double _near(self, Index early, Index first, Index late, Index second) noexcept nogil
    @cython.locals(value=double)
    cdef double _product(self, Index early, Index first, Index late, Index second) noexcept nogil
    cdef void _add_column(self, Index index, Index kind, Index edge, double stretch) noexcept nogil
    @cython.locals(entry=double, value=double)
    cdef double factorize(self, Index start, Index stop) noexcept nogil
    cdef double log_volume(self) noexcept nogil
    cdef void _against_known(self, Index new, Index old, Index start, Index size) noexcept nogil
    cdef void _against_new(self, Index new, Index old, Index start, Index size) noexcept nogil
    cdef void _extend(self, Index new, Index start, Index size) noexcept nogil
    cdef void measure(self, Changes new, Index width, Index start, Index stop) noexcept nogil
    cdef double scan(self, Changes new, Index width, Index start, Index stop) noexcept nogil
    @cython.locals(value=double)
    cdef void draw(self, Random random, bint noisy) noexcept nogil
    cdef void follow(self, Index edge, Floats shift) noexcept nogil
