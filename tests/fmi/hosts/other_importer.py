"""Runs an FMU in libcosimpy or ecospy, in a process of its own, and prints the last values.

python other_importer.py IMPORTER FMU STEP STEPS VALUES_AS_JSON NAME...
"""

import json
import sys


def libcosim(path, step, steps, values, names):
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    execution = CosimExecution.from_step_size(round(step * 1e9))
    slave = CosimLocalSlave(path, "fmu")
    index = execution.add_local_slave(slave)
    references = {v.name.decode(): v.reference for v in execution.slave_variables(index)}
    for name, value in values.items():
        assert execution.real_initial_value(index, references[name], value)
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    assert execution.step(steps)
    return list(observer.last_real_values(index, [references[name] for name in names]))


def ecos(path, step, steps, values, names):
    from ecospy import EcosSimulation, EcosSimulationStructure

    with EcosSimulationStructure() as structure:
        structure.add_model("fmu", path)
        structure.add_parameter_set("values", {f"fmu::{n}": x for n, x in values.items()})
        with EcosSimulation(step, structure=structure) as simulation:
            simulation.init(parameter_set="values")
            simulation.step(steps)
            return [simulation.get_real(f"fmu::{name}") for name in names]


if __name__ == "__main__":
    importer, path, step, steps, values, *names = sys.argv[1:]
    run = {"libcosimpy": libcosim, "ecospy": ecos}[importer]
    found = run(path, float(step), int(steps), json.loads(values), names)
    print("\nvalues:", json.dumps(found), flush=True)
