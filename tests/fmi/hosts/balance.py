"""The cart-pole, balanced in libcosimpy by a controller that is a second FMU.

It writes both FMUs into the current folder, and prints where the cart and the pole end.
"""

import runpy
import sys

import control
import numpy as np
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

from fmu_builder import export_fmu, linearize

model = runpy.run_path(sys.argv[1])["model"]
linear = linearize(model)
A, B, C = linear.A, linear.B, linear.C
K = control.lqr(A, B, np.eye(4), 1)[0]
L = control.place(A.T, C.T, [-20, -22, -24, -26]).T
controller = control.ss(
    A - B @ K - L @ C, L, -K, 0, inputs=linear.outputs, outputs=linear.inputs, name="lqr"
)
paths = [
    export_fmu(model, "cart_pole.fmu", platforms="host", parameters={"hinge.q_start": 0.1}),
    export_fmu(controller, "lqr.fmu", platforms="host"),
]

execution = CosimExecution.from_step_size(4_000_000)  # In nanoseconds.
slaves = [CosimLocalSlave(str(path), path.stem) for path in paths]
plant, lqr = map(execution.add_local_slave, slaves)


def port(slave, name):
    variables = execution.slave_variables(slave)
    return slave, next(v.reference for v in variables if v.name.decode() == name)


for source, target, name in (plant, lqr, "x"), (plant, lqr, "angle"), (lqr, plant, "force"):
    execution.connect_real_variables(*port(source, name), *port(target, name))
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
for steps in 125, 3625:
    execution.step(steps)
    references = [port(plant, name)[1] for name in ("x", "angle")]
    print("values:", *observer.last_real_values(plant, references), flush=True)
