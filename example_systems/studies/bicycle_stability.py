"""The bicycle's stability chart: its poles against its speed, on a Dask cluster.

    python example_systems/studies/bicycle_stability.py [CHART.png]

It needs `pip install fmu-builder[dask]`. For a real cluster, give `Client` the scheduler's address.
"""

import sys
from pathlib import Path
from runpy import run_path

import numpy as np
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

from fmu_builder import sweep

SPEEDS = np.linspace(0, 10, 201)
STATES = ["lean.q", "steer.q", "lean.v", "steer.v"]


def main(picture: str = "bicycle_stability.png") -> None:
    bicycle = run_path(str(Path(__file__).parents[1] / "bicycle.py"))["model"]
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        chart = sweep(bicycle, {"speed": SPEEDS}, client, states=STATES)

    stable = SPEEDS[chart.growth_rate < 0]
    print(f"It balances by itself at the speeds from {stable[0]:.2f} to {stable[-1]:.2f} m/s.")

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    speeds, poles = np.repeat(SPEEDS, len(STATES)), chart.eigenvalues.ravel()
    swinging = poles.imag > 0
    axes.axvspan(stable[0], stable[-1], color="tab:green", alpha=0.15, label="stable")
    axes.axhline(0, color="gray", linewidth=0.8)
    axes.plot(speeds, poles.real, ".", markersize=3, label="real part")
    axes.plot(speeds[swinging], poles.imag[swinging], ".", markersize=3, label="imaginary part")
    axes.set(xlabel="speed (m/s)", ylabel="poles (1/s)", xlim=(0, 10), ylim=(-10, 10))
    axes.legend(markerscale=3, loc="lower right")
    figure.savefig(picture, dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
