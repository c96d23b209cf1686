"""Compares rest-to-rest polynomial profiles on the five-joint arm by their acceleration energies.

python example_systems/studies/compare_profiles.py [profiles.png]
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy.integrate import simpson

from fmu_builder import acceleration_energy, assemble

DURATION = 1.5
MOVES = {  # from, to, in rad
    "waist.q": (-0.8, 0.9),
    "shoulder.q": (0.1, 0.8),
    "elbow.q": (0.5, -0.6),
    "pitch.q": (-0.6, 0.4),
    "roll.q": (0.0, 3.0),
}
DEGREES = (3, 5, 7, 9)
ORDERS = {1: "J/s²", 2: "J/s⁴", 3: "J/s⁶"}
TIMES = np.linspace(0, DURATION, 301)


def rest_to_rest(degree, s):
    """From 0 to 1 as s goes from 0 to 1, with (degree − 1)/2 derivatives zero at each end."""
    x = sp.Dummy()
    rise = sp.Poly((x * (1 - x)) ** (degree // 2), x).integrate()
    return rise.as_expr(s) / rise(1)


def compare(picture):
    """Plot the energies, and return them by degree and order."""
    arm = assemble(runpy.run_path(str(Path(__file__).parents[1] / "five_joint_arm.py"))["model"])
    figure = Figure(figsize=(7, 8), layout="constrained")
    plots = dict(zip(ORDERS, figure.subplots(len(ORDERS), sharex=True), strict=True))
    energies = {}
    for degree in DEGREES:
        share = rest_to_rest(degree, arm.model.time / DURATION)
        motion = {name: start + (end - start) * share for name, (start, end) in MOVES.items()}
        energies[degree] = {n: acceleration_energy(arm, n, motion, times=TIMES) for n in ORDERS}
        for order, energy in energies[degree].items():
            plots[order].plot(TIMES, energy, label=f"degree {degree}")
    for order, plot in plots.items():
        plot.set_ylabel(f"$E_{order}$ [{ORDERS[order]}]")
        plot.grid(alpha=0.3)
    plots[1].set_title("Acceleration energies of a rest-to-rest move")
    plots[1].legend(loc="upper left")
    plots[3].set_xlabel("time [s]")
    figure.savefig(picture, dpi=150)
    return energies


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "profiles.png"
    print("degree" + "".join(f"{f'E{n} {what}':>12}" for n in ORDERS for what in ("start", "mean")))
    for degree, row in compare(path).items():
        cells = [
            x for energy in row.values() for x in (energy[0], simpson(energy, x=TIMES) / DURATION)
        ]
        print(f"{degree:6}" + "".join(f"{cell:12.4g}" for cell in cells))
    print(f"The plots are in {path}.")
