cdef extern from *:
    const unsigned long long CPZOO_SOURCES
