"""fmu-builder beside its peers: `python -m benchmarks --help`. See docs/performance.md."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]

# The tests' models serve here too.
sys.path.append(str(ROOT / "tests"))
# Threads that wait busily would be counted as the work of whoever runs next.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
