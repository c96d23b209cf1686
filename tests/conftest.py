"""Settings for the whole suite."""

import os

# Tests run one to a core, and their matrices are small: more threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
