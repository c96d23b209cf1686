import platform
import sys

import pytest


@pytest.fixture(autouse=True)
def _needs_a_loader():
    if sys.platform not in ("linux", "win32") or platform.machine() not in ("x86_64", "AMD64"):
        pytest.skip("pythonfmu has no loader for this machine")
