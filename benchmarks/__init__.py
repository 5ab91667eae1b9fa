"""Speed, memory and accuracy, measured beside peers in one run: ``python -m benchmarks.NAME``."""

import os

# One core means one core, for NumPy's BLAS and for the peers that are started from here.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
