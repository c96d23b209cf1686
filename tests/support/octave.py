"""Running a script in Octave with its control package."""

import json
import shutil
import subprocess

import pytest


def octave(script, folder):
    """The value that the script leaves in `result`."""
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    program = (
        f"try pkg load control; catch exit(77); end; {script} "
        "file = fopen('result.json', 'w'); fwrite(file, jsonencode(result)); fclose(file);"
    )
    command = ["octave-cli", "--norc", "--no-history", "--eval", program]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    if done.returncode == 77:
        pytest.skip("Octave's control package is not installed")
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "result.json").read_bytes())
