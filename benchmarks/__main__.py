"""Run fmu-builder and its peers, check that their answers agree, and print the ratios."""

import argparse
import os
import platform
import re
import sys
import time
from contextlib import suppress
from importlib import import_module, metadata
from pathlib import Path

from benchmarks import ROOT
from benchmarks.results import Disagreement, Ratio, replace_block, rows, summary

PAGE = ROOT / "docs" / "performance.md"
PLOT = ROOT / "docs" / "images" / "work-precision.png"
BENCHMARKS = {
    "derivatives": ("rigid", "State derivatives of chains and a tree"),
    "jacobians": ("rigid", "A and B at a new point"),
    "arm": ("motions", "Co-Simulation of a 7-joint arm"),
    "andrews": ("motions", "Andrews' mechanism"),
    "governor": ("motions", "The stiff governor"),
    "spin_up": ("motions", "A beam's spin-up"),
    "flexible_arm": ("motions", "Two flexible links in a large swing"),
    "pendulum": ("symbolic", "Closed forms of a 10-link cart pendulum"),
    "bicycle": ("symbolic", "The Whipple bicycle, from nothing to A"),
    "sweeps": ("sweep", "Gain schedules"),
    "joints": ("waiting", "Model file to FMU, 7 to 300 joints"),
    "elements": ("waiting", "Model file to FMU, 4 to 64 beam elements"),
    "stages": ("waiting", "Each stage for two flexible links"),
    "python_fmus": ("flavours", "The Python flavour beside the C one"),
    "startup": ("waiting", "fmu-builder --help"),
}
"""By name: the module with the function of that name, and what it measures."""


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"  {name:14}{what}" for name, (_, what) in BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="those below; the default is all")
    parser.add_argument("--write", action="store_true", help="refresh docs/performance.md")
    chosen = parser.parse_args()
    if unknown := [name for name in chosen.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]!r}. Choose from {', '.join(BENCHMARKS)}.")
    return chosen


def machine(load: float) -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = []
    for package in ("pin", "mujoco", "exudyn", "sympy", "casadi", "ziglang"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}, with a load average of "
        f"{load:.1f} before the run. Python {platform.python_version()}, {', '.join(versions)}."
    )


def main() -> int:
    chosen, start = arguments(), time.perf_counter()
    ratios: list[Ratio] = []
    failures, hardware = [], machine(os.getloadavg()[0])
    for name in chosen.names or BENCHMARKS:
        module, what = BENCHMARKS[name]
        print(f"## {what} (at {time.perf_counter() - start:.0f} s)\n", flush=True)
        try:
            found, details = getattr(import_module(f"benchmarks.{module}"), name)()
        except ModuleNotFoundError as error:
            failures.append(f"{name} needs {error.name}: pip install -e '.[benchmarks]'")
            continue
        except Disagreement as error:
            failures.append(str(error))
            continue
        text = "\n\n".join(map(str, details))
        print(text, end="\n\n", flush=True)
        ratios += found
        if chosen.write:
            replace_block(PAGE, name, text)

    if ratios:
        print(f"## Ratios\n\n{summary(ratios)}\n")
    print(f"{hardware} The run took {time.perf_counter() - start:.0f} s.")
    if chosen.write:
        _write_summary(ratios, hardware, everything=not chosen.names and not failures)
    for failure in failures:
        print(f"Failed: {failure}", file=sys.stderr)
    return 1 if failures else 0


def _write_summary(ratios: list[Ratio], hardware: str, everything: bool) -> None:
    from benchmarks.contest import PLOTS, plot

    replace_block(
        PAGE, "summary", str(summary(ratios, () if everything else rows(PAGE, "summary")))
    )
    if everything:
        replace_block(PAGE, "machine", hardware)
    if len(PLOTS) == sum(module == "motions" for module, _ in BENCHMARKS.values()):
        plot(PLOT)


if __name__ == "__main__":
    sys.exit(main())
