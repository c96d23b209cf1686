"""Lengths and angles do not tell a body in natural coordinates from its mirror image."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import fmu_builder as fb

POINTS = {"a": (1, 0, 0), "b": (0.3, 0.7, 0), "c": (0.2, 0.1, 0.6)}
MASS = {"mass": 2, "com": (0.4, 0.1, 0.2), "inertia": (0.3, 0.4, 0.5)}


def hung(points, gravity=(0, 0, -9.81)):
    """A body that turns about the origin: of these points, or with none, on a ball joint."""
    model = fb.Model("hung", gravity=gravity)
    if points:
        members = [model.add(fb.Point("o", (0, 0, 0), fixed=True))]
        members += [model.add(fb.Point(name, POINTS[name])) for name in points]
        body = model.add(fb.CartesianBody("body", members, **MASS))
    else:
        body = model.add(fb.RigidBody("body", **MASS))
        model.add(fb.Spherical("ball", model.ground, body))
    model.add(fb.Spring("stay", model.ground.at((1, 1, 1)), body.at((1, 0.2, 0.3)), 30, 0.5))
    model.output("height", body.at((1, 1, 1)).position[2])
    model.output("handedness", body.rotation.det())
    return model


@pytest.mark.parametrize("points", ["ab", "abc"])
def test_no_equilibrium_is_a_mirror_image(points):
    for gravity in [(1, -9.81, 2), *np.random.default_rng(0).normal(0, 10, (4, 3))]:
        assert fb.equilibrium(hung(points, tuple(gravity)))["handedness"] == pytest.approx(1)


@pytest.mark.parametrize("points", ["ab", "abc"])
def test_a_body_starts_turned_far_from_where_it_was_declared(points):
    natural, jointed = fb.assemble(hung(points)), fb.assemble(hung(""))
    spin = np.array([1.0, -2.0, 0.5])
    for vector in [(0, 0.5, 0), (2.5, 0, 0), (0, 3, 0)]:
        turn, start = Rotation.from_rotvec(vector), {}
        for name in "ab":
            place = turn.apply(POINTS[name])
            values = [*place, *np.cross(turn.apply(spin), place)]
            names = (f"{name}.{part}" for part in ("x", "y", "z", "vx", "vy", "vz"))
            start |= dict(zip(names, values, strict=True))
        ball = dict(zip(jointed.positions + jointed.rates, [*vector, *spin], strict=True))
        expected = fb.simulate(jointed, 0.3, start=ball, tolerance=1e-9)["height"]
        for how in ({"start": start}, {"parameters": {f"{n}_start": x for n, x in start.items()}}):
            found = fb.simulate(natural, 0.3, tolerance=1e-9, **how)["height"]
            assert_allclose(found, expected, atol=1e-6)


def test_a_mirrored_start_is_refused():
    start = {f"{n}.{a}": x for n, p in POINTS.items() for a, x in zip("xyz", p, strict=True)}
    with pytest.raises(fb.FmuBuilderError, match=r"'body'.*mirror image"):
        fb.simulate(hung("abc"), 0.1, start=start | {"c.z": -0.6})
