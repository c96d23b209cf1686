"""A linear model's numbers and its recipe, in the form that runtime/linear.py runs."""

import casadi as ca
import numpy as np

from fmu_builder.analysis.table import LinearTable
from fmu_builder.fmi.plant import LinearPlant, Relinearization
from fmu_builder.fmi.python.runtime.model import Limit, LinearModel, Recipe, Schedule
from fmu_builder.fmi.python.source import Function, Vector, tangent, write_equations
from fmu_builder.native.expressions import column

_LEGEND = """The equations that give the operating point and the matrices for other parameters.

Every argument is a list: the settings s, which are the parameters and then the held values, the
unknowns z of the operating point, the states x, the inputs u, and the followers w, which are the
dependent coordinates, the accelerations and the multipliers. model.json has the exported matrices.
"""
_NO_EQUATIONS = '"""This model is numbers only. They are in model.json."""\n\n__all__ = []\n'


def linear_model(plant: LinearPlant) -> tuple[LinearModel, str]:
    """The description, and the source of the equations."""
    again = plant.relinearization
    model = LinearModel(
        states=len(plant.states),
        inputs=len(plant.inputs),
        outputs=len(plant.outputs),
        numbers=plant.numbers().astype(float),
        parameters=plant.settings.astype(float),
        time=plant.time,
        sample_time=plant.sample_time or 0.0,
        deviations=plant.deviations,
        schedule=_schedule(plant.table) if plant.table else None,
        recipe=_recipe(again) if again else None,
    )
    return model, _equations(plant, again) if again else _NO_EQUATIONS


def _schedule(table: LinearTable) -> Schedule:
    terms = table.coefficients
    advance = np.zeros(terms.shape[2]) if table.advance is None else table.advance
    varies = terms[:, 1:].any(axis=(0, 1)) | (np.ptp(terms[:, 0], axis=0) > 0) | (advance != 0)
    columns = np.flatnonzero(varies)
    return Schedule(columns, table.times, terms[:, :, columns], table.period or 0, advance[columns])


def _recipe(again: Relinearization) -> Recipe:
    r = again.recipe
    limits = [Limit(x.message, x.fatal, not ca.depends_on(x.margin, r.z)) for x in r.limits]
    return Recipe(
        len(r.held), r.z_start, r.z_scales, r.row_scales, again.is_position, r.dropped, limits
    )


def _equations(plant: LinearPlant, again: Relinearization) -> str:
    r = again.recipe
    local = {
        "w": Vector(r.w),
        "x": Vector(r.x, plant.states),
        "u": Vector(r.u, plant.inputs),
    }
    varied = column(r.w, r.x, r.u)
    seed = column(ca.SX.sym("seed", max(varied.numel(), r.z.numel())))
    arguments = local | {
        "z": Vector(r.z),
        "s": Vector(r.s, [*r.parameters, *(f"op.{name}" for name in r.held)]),
        "seed": Vector(seed),
    }
    values = iter(column(r.at_point).nonzeros())
    at_point = {
        name: Vector(column(*(next(values) for _ in range(vector.entries.numel()))))
        for name, vector in local.items()
    }
    steady = {"steady": Vector(r.steady)}
    margins = Vector(column(*(x.margin for x in r.limits)), [x.message for x in r.limits])
    rates = [f"der({name})" for name in plant.states]
    functions = {
        "held_values": Function(
            "The held values that follow from the parameters.",
            {"held": Vector(r.held_defaults, r.held)},
        ),
        "steady": Function("What vanishes at the operating point.", steady),
        "steady_tangent": tangent(
            "The derivatives of `steady` along a change `seed` of z.",
            steady,
            r.z,
            seed[: r.z.numel()],
        ),
        "operating_point": Function(
            "The point's values and rates, and what must not be negative there.",
            {"numbers": Vector(again.point), "margins": margins, **at_point},
        ),
        "motion_tangent": tangent(
            "Along a change `seed` of (w, x, u): the derivatives of what fixes w, and of (x', y).",
            {"implicit": Vector(r.implicit), "explicit": Vector(r.explicit, rates + plant.outputs)},
            varied,
            seed[: varied.numel()],
        ),
    }
    return write_equations(_LEGEND, arguments, functions)
