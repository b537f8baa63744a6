"""Settings that keep the whole suite quick."""

import gc
import os

# Tests run side by side, and threads that wait for a core only slow small arrays down.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# Else each of the many subprocesses compiles the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_collection_finish():
    gc.freeze()  # the collector need not look at torch's and pytest's objects again and again
