"""Applied forces."""

from fmu_components.cartesian import Point
from fmu_components.component import Component
from fmu_components.errors import ModelError
from fmu_components.frames import Frame, checked_frame
from fmu_components.values import Scalar, Vector, scalar, scalars, vector as three_components


class Spring(Component):
    """A spring and damper between two origins, d apart.

    Its tension is stiffness·(d − length) + damping·d', in N.
    """

    def __init__(
        self, name: str, a: Frame, b: Frame, stiffness: Scalar, length: Scalar, damping: Scalar = 0
    ) -> None:
        super().__init__(name)
        self.a, self.b = checked_frame(a, "first end", self), checked_frame(b, "second end", self)
        self.stiffness = scalar(stiffness, f"The stiffness of {self!r}")
        self.length = scalar(length, f"The length of {self!r}")
        self.damping = scalar(damping, f"The damping of {self!r}")


class Load(Component):
    """A vector that acts on a frame, in ground axes or in those of the frame `axes`."""

    def __init__(self, name: str, frame: Frame, axes: Frame | None) -> None:
        super().__init__(name)
        self.frame = checked_frame(frame, "frame", self)
        self.axes = None if axes is None else checked_frame(axes, "axes", self)


class Force(Load):
    """A force in N at the frame's origin. With `axes=frame` it turns with the frame."""

    def __init__(self, name: str, frame: Frame, vector: Vector, axes: Frame | None = None) -> None:
        super().__init__(name, frame, axes)
        self.vector = three_components(vector, f"The vector of {self!r}")


class Torque(Load):
    """A torque in N·m on the frame's body. With `axes=frame` it turns with the frame."""

    def __init__(self, name: str, frame: Frame, vector: Vector, axes: Frame | None = None) -> None:
        super().__init__(name, frame, axes)
        if isinstance(frame.body, Point):
            raise ModelError(f"{self!r} acts on {frame.body!r}, which cannot turn. Use a body.")
        self.vector = scalars(vector, f"The vector of {self!r}", 3)
