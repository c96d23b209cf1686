"""Co-simulation: the nonlinear cart-pole, balanced by a controller that is a second FMU.

    python example_systems/studies/balance_cart_pole.py

It writes both FMUs into the current folder and connects them in libcosimpy, so it needs
`pip install libcosimpy`.
"""

from pathlib import Path
from runpy import run_path

import control
import numpy as np
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

from fmu_builder import Linear, export_fmu, linearize

STEP = 0.004
LEAN = 0.1


def controller(plant: Linear) -> control.StateSpace:
    """An LQR gain on the states, which an observer estimates from the two measured positions."""
    A, B, C = plant.A, plant.B, plant.C
    K = control.lqr(A, B, np.eye(4), 1)[0]
    L = control.place(A.T, C.T, [-20, -22, -24, -26]).T
    return control.ss(
        A - B @ K - L @ C, L, -K, 0, inputs=plant.outputs, outputs=plant.inputs, name="lqr"
    )


def co_simulate(paths: list[Path], times: list[float]) -> None:
    log_output_level(CosimLogLevel.WARNING)
    execution = CosimExecution.from_step_size(round(STEP * 1e9))
    slaves = [CosimLocalSlave(str(path), path.stem) for path in paths]
    plant, lqr = map(execution.add_local_slave, slaves)

    def reference(slave: int, name: str) -> int:
        variables = execution.slave_variables(slave)
        return next(variable.reference for variable in variables if variable.name == name.encode())

    for source, target, name in (plant, lqr, "x"), (plant, lqr, "angle"), (lqr, plant, "force"):
        execution.connect_real_variables(
            source, reference(source, name), target, reference(target, name)
        )
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    watched = [reference(plant, "x"), reference(plant, "angle")]
    for time, elapsed in zip(times, np.diff([0, *times]), strict=True):
        execution.step(round(elapsed / STEP))
        x, angle = observer.last_real_values(plant, watched)
        print(f"t = {time:4.1f} s   x = {x:9.6f} m   angle = {angle:9.6f} rad")


def main() -> None:
    model = run_path(str(Path(__file__).parents[1] / "cart_pole.py"))["model"]
    leaning = {"hinge.q_start": LEAN}
    paths = [
        export_fmu(model, "cart_pole.fmu", platforms="host", parameters=leaning),
        export_fmu(controller(linearize(model)), "lqr.fmu", platforms="host"),
    ]
    co_simulate(paths, [0.2, 0.5, 1, 2, 5, 10, 15])


if __name__ == "__main__":
    main()
