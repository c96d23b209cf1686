"""A robot from its URDF file, extended in Python with a payload and the tool's position."""

from pathlib import Path

from fmu_builder import RigidBody, Weld, load_urdf

model = load_urdf(Path(__file__).with_suffix(".urdf"))

tool = model.body("palm").at((0, 0, -0.06))
payload = model.add(RigidBody("payload", mass=model.parameter("payload_mass", 1.5, unit="kg")))
model.add(Weld("grasp", tool, payload))

for axis, position in zip("xyz", tool.position, strict=True):
    model.output(f"tool_{axis}", position, unit="m")
model.output("opening", 2 * model.joint("grip").q, unit="m")
model.operating_point(at={"shoulder.q": 0.3, "elbow.q": 1.2, "quill.q": -0.1}, solve_for="all")
