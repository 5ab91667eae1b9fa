"""The fingerprint of the sources that the engine was compiled from, or None if it is uncompiled."""

import cython

if not cython.compiled:
    CPZOO_SOURCES = None

COMPILED_FROM = CPZOO_SOURCES
