"""Deriving and linearizing equations, beside sympy.physics.mechanics."""

import gc
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.cache import clear_cache
from sympy.physics import mechanics as me
from sympy.physics.mechanics.models import n_link_pendulum_on_cart

from benchmarks.results import Disagreement, Ratio, Results, agree
from fmu_builder import Model, Prismatic, Revolute, RigidBody, linearize
from support.examples import example

LINKS = 10
TILT, SPEED = np.pi / 10, 5.0


def from_nothing(work: Callable[[], Any]) -> tuple[float, Any]:
    clear_cache()
    gc.collect()
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def in_turns(ours: Callable[[], Any], theirs: Callable[[], Any]) -> list[tuple[float, Any]]:
    """For each, the median time and the result.

    The least time would favour the shorter run, which can fit into a machine's best moment.
    """
    runs: tuple[list[tuple[float, Any]], ...] = [], []
    while sum(seconds for seconds, _ in runs[1]) < 18:
        runs[0].extend(from_nothing(ours) for _ in range(5))
        runs[1].append(from_nothing(theirs))
    return [(median(seconds for seconds, _ in side), side[-1][1]) for side in runs]


def our_pendulum() -> tuple[sp.Matrix, sp.Matrix]:
    model = Model("cart_pendulum")
    model.gravity = (0, -model.parameter("g", 9.81), 0)
    parent = model.add(RigidBody("cart", model.parameter("m0", 1)))
    model.add(Prismatic("rail", model.ground, parent, (1, 0, 0), effort=model.input("F")))
    for i in range(LINKS):
        end = (0, model.parameter(f"l{i}", 0.5), 0)
        link = model.add(RigidBody(f"link{i}", model.parameter(f"m{i + 1}", 1), end))
        model.add(Revolute(f"hinge{i}", parent, link))
        parent = link.at(end)
    form = linearize(model).closed_form()
    return form.mass, form.stiffness


def their_pendulum() -> tuple[sp.Matrix, sp.Matrix]:
    """SymPy's own model, in absolute angles. This is far quicker than its `linearize`."""
    kane = n_link_pendulum_on_cart(LINKS)
    upright = dict.fromkeys(kane.q, sp.S.Zero)
    forcing = kane.forcing.xreplace(dict.fromkeys(kane.u, sp.S.Zero))
    return kane.mass_matrix.xreplace(upright), -forcing.jacobian(kane.q).xreplace(upright)


def their_pendulum_by_linearizer() -> tuple[sp.Matrix, sp.Matrix]:
    """The way that SymPy's manual shows."""
    kane, n = n_link_pendulum_on_cart(LINKS), LINKS + 1
    upright = dict.fromkeys([*kane.q, *kane.u, *kane.u.diff()], sp.S.Zero)
    M, A, *_ = kane.linearize(op_point=upright)
    return -M[n:, n:], A[n:, :n]


def pendulum() -> Results:
    """Closed-form mass and stiffness of a 10-link pendulum on a cart."""
    absolute, ratios = sp.diag(1, sp.ones(LINKS).lower_triangular()), []
    for title, work, goal in [
        ("Closed-form M and K, 10-link cart pendulum", their_pendulum, 50),
        ("The same, if SymPy uses its `linearize`", their_pendulum_by_linearizer, None),
    ]:
        (ours, mine), (theirs, other) = in_turns(our_pendulum, work)
        plain = [m.xreplace({x: sp.Symbol(x.name) for x in m.free_symbols}) for m in mine]
        for a, b in zip(plain, other, strict=True):
            if not (a - absolute.T * b * absolute).expand().is_zero_matrix:
                raise Disagreement(f"{title}: the closed forms differ.")
        ratios.append(Ratio(title, ours, "SymPy", theirs, goal))
    return ratios, ["The pendulum's matrices are identical, symbolically."]


def our_bicycle() -> np.ndarray:
    linear = linearize(example("bicycle"))
    kept = [linear.states.index(name) for name in ("lean.q", "steer.q", "lean.v", "steer.v")]
    return linear.A[np.ix_(kept, kept)]


def bicycle_by_kane() -> Any:
    """The bicycle of example_systems/bicycle.py, with numbers for its parameters."""
    q = yaw, lean, pitch, steer = me.dynamicsymbols("yaw lean pitch steer")
    u = yawing, leaning, pitching, steering, rear_spin, front_spin = me.dynamicsymbols("u:6")
    ground = me.ReferenceFrame("ground")

    def turned(name: str, parent: Any, axis: Any, angle: Any, rate: Any) -> Any:
        child = me.ReferenceFrame(name)
        child.orient_axis(parent, axis, angle)
        child.set_ang_vel(parent, rate * axis)
        return child

    heading = turned("heading", ground, ground.z, yaw, yawing)
    plane = turned("plane", heading, heading.x, lean, leaning)
    # The frame's and the fork's z is the steer axis, which keeps the expressions short.
    frame = turned("frame", plane, plane.y, pitch, pitching)
    fork = turned("fork", frame, frame.z, steer, steering)
    rear, front = me.ReferenceFrame("rear"), me.ReferenceFrame("front")
    rear.set_ang_vel(frame, -rear_spin * frame.y)
    front.set_ang_vel(fork, -front_spin * fork.y)
    untilt = np.array([[np.cos(TILT), -np.sin(TILT)], [np.sin(TILT), np.cos(TILT)]])

    def offset(axes: Any, x: float, z: float) -> Any:
        along, down = untilt @ (x, z)
        return along * axes.x + down * axes.z

    def carried(name: str, origin: Any, arm: Any, carrier: Any) -> Any:
        point = origin.locatenew(name, arm)
        point.v2pt_theory(origin, ground, carrier)
        return point

    def body(centre: Any, carrier: Any, axes: Any, mass: float, *moments: float) -> Any:
        xx, yy, zz, xz = moments
        (xx, xz), (_, zz) = (untilt @ [[xx, xz], [xz, zz]] @ untilt.T).round(15)
        inertia = me.inertia(axes, xx, yy, zz, izx=xz or 0)
        return me.RigidBody(centre.name, centre, carrier, mass, (inertia, centre))

    contact = me.Point("contact")
    contact.set_vel(ground, 0)
    rear_hub = carried("rear_hub", contact, -0.3 * plane.z, rear)
    head = carried("head", rear_hub, offset(frame, 1.1, 0.3), frame)
    front_hub = carried("front_hub", head, offset(fork, -0.08, -0.35), fork)
    down = (heading.z - fork.y.dot(heading.z) * fork.y).normalize()
    tread = carried("tread", front_hub, 0.35 * down, front)
    rider = carried("rider", rear_hub, offset(frame, 0.3, -0.6), frame)
    handlebar = carried("handlebar", head, offset(fork, -0.2, -0.7), fork)
    bodies = [
        body(rear_hub, rear, frame, 2, 0.0603, 0.12, 0.0603, 0),
        body(rider, frame, frame, 85, 9.2, 11, 2.8, 2.4),
        body(handlebar, fork, fork, 4, 0.05892, 0.06, 0.00708, -0.00756),
        body(front_hub, front, fork, 3, 0.1405, 0.28, 0.1405, 0),
    ]
    kane = me.KanesMethod(
        ground,
        q_ind=[yaw, lean, steer],
        u_ind=[leaning, steering, rear_spin],
        kd_eqs=[angle.diff() - rate for angle, rate in zip(q, u, strict=False)],
        q_dependent=[pitch],
        configuration_constraints=[tread.pos_from(contact).dot(heading.z)],
        u_dependent=[yawing, pitching, front_spin],
        velocity_constraints=[tread.vel(ground).dot(axis) for axis in heading],
        constraint_solver="CRAMER",
    )
    kane.kanes_equations(bodies, [(b.masscenter, b.mass * 9.81 * heading.z) for b in bodies])
    return kane


def their_bicycle() -> np.ndarray:
    """Complex steps are exact to rounding. `KanesMethod.linearize` would take minutes here."""
    kane = bicycle_by_kane()
    equations = sp.lambdify(
        [kane.q, kane.u], [kane.mass_matrix, kane.forcing], cse=True, docstring_limit=0
    )

    def rates(lean: complex, steer: complex, leaning: complex, steering: complex) -> np.ndarray:
        # The pitch changes only in the second order.
        q, free = [0, lean, steer, TILT], np.array([leaning, steering, SPEED / 0.3])
        rolling = equations(q, np.zeros(6))[0][3:]
        u = [*free, *np.linalg.solve(rolling[:, 3:], -rolling[:, :3] @ free)]
        return np.array([leaning, steering, *np.linalg.solve(*equations(q, u))[:2, 0]])

    return np.array([rates(*step).imag / 1e-30 for step in 1e-30j * np.eye(4)]).T


def bicycle() -> Results:
    """The Whipple bicycle, from nothing to a numeric A."""
    (ours, mine), (theirs, other) = in_turns(our_bicycle, their_bicycle)
    gap = agree("The bicycle's A", mine, other, 1e-9)
    note = f"The bicycle's lean and steer block of A agrees to {gap:.0e}."
    return [Ratio("Whipple bicycle, from nothing to A", ours, "SymPy", theirs, 50)], [note]
