"""Where to look from: face on to a planar mechanism, and obliquely at any other."""

from dataclasses import dataclass

import numpy as np

from fmu_builder.drawing.sketch import Kind, Sketch, unit

MARGIN = np.array([60.0, 38.0])
"""In pixels, at the sides and at the top and bottom. It leaves room for supports and labels."""
FOOTER = np.array([0.0, 40.0])
"""The strip that holds the ground's axes and the scale."""
_ELEVATION, _AZIMUTH = np.radians(24), np.radians(32)
_ALIGNED = 1e-6


@dataclass(frozen=True)
class View:
    """An orthographic camera. Arrays of vectors have the frames of a motion on their first axis."""

    axes: np.ndarray
    """Its rows are right, down and toward the viewer, in ground axes."""
    planar: bool
    centres: np.ndarray
    """What is in the middle of the picture, for each frame."""
    scale: float
    """In pixels per metre."""
    size: tuple[int, int]

    def place(self, points: np.ndarray) -> np.ndarray:
        """Pixels from the top left, for an array (frames, points, 3)."""
        middle = (self.size - FOOTER) / 2
        return np.asarray(self.flat(points - self.centres[:, None]) * self.scale + middle)

    def flat(self, directions: np.ndarray) -> np.ndarray:
        return np.asarray(directions @ self.axes[:2].T)

    def depth(self, vectors: np.ndarray) -> np.ndarray:
        return np.asarray(vectors @ self.axes[2])


def choose_view(sketch: Sketch, vectors: np.ndarray, size: tuple[int, int]) -> View:
    """It shows every frame of `vectors`, and follows a mechanism that travels far."""
    solid = outline(sketch, vectors)
    normal = _plane_normal(sketch, vectors[0], solid[0])
    axes = _oblique(sketch.gravity, solid[0]) if normal is None else _face_on(sketch, normal)
    span = extent(sketch, vectors[0])
    shift = solid.mean(axis=1) - solid[0].mean(axis=0)
    if np.linalg.norm(shift, axis=1).max() < 2 * span:
        shift = np.zeros_like(shift)
    seen = (solid - shift[:, None]).reshape(-1, 3) @ axes.T
    low, high = seen.min(axis=0), seen.max(axis=0)
    scale = ((size - FOOTER - 2 * MARGIN) / np.maximum(high - low, 0.5 * span)[:2]).min()
    return View(axes, normal is not None, (low + high) / 2 @ axes + shift, float(scale), size)


def extent(sketch: Sketch, vectors: np.ndarray) -> float:
    """How large the mechanism is in one frame, in m."""
    span = float(np.linalg.norm(np.ptp(outline(sketch, vectors[None])[0], axis=0)))
    return span if span > 1e-9 * sketch.system.equations.length else sketch.system.equations.length


def outline(sketch: Sketch, vectors: np.ndarray) -> np.ndarray:
    """The points that must be in the picture. The far end of a guide need not be."""
    pieces = []
    for part in sketch.parts:
        points = vectors[:, part.points]
        if part.kind is Kind.WHEEL:
            pieces.append(rim(points[:, 0], vectors[:, part.directions], part.size))
        elif part.kind is Kind.BODY and not part.faint:
            pieces += [points, far_end(points, part.size)]
        elif part.kind not in (Kind.ROAD, Kind.TETHER, Kind.RAIL, Kind.BODY):
            pieces.append(points)
    return np.concatenate(pieces, axis=1) if pieces else np.zeros((len(vectors), 1, 3))


def rim(centre: np.ndarray, directions: np.ndarray, radius: float, count: int = 48) -> np.ndarray:
    """Points that turn with a wheel. `directions` are its axle and then its three axes."""
    first = crosswise(directions)
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    spokes = np.cos(angles) * first[:, None]
    spokes += np.sin(angles) * np.cross(directions[:, 0], first)[:, None]
    return np.asarray(centre[:, None] + radius * spokes)


def crosswise(directions: np.ndarray) -> np.ndarray:
    """A unit vector across the first direction, which turns with the three axes that follow it."""
    axis = directions[:, 0]
    other = directions[:, 1 + np.argmin(np.abs(directions[0, 1:] @ axis[0]).round(6))]
    return unit(other - axis * np.sum(other * axis, axis=1, keepdims=True))


def far_end(points: np.ndarray, reach: float) -> np.ndarray:
    """Where a body that is held at one place ends: past its mass centre, as its inertia says."""
    arm = points[:, :1] - points[:, -1:]
    length = float(np.linalg.norm(arm[0]))
    held_once = np.ptp(points[0, -1:] if len(points[0]) < 2 else points[0, 1:], axis=0).max()
    return points[:, :1] + unit(arm) * min(reach, length) * (held_once <= 1e-6 * length)


def _plane_normal(sketch: Sketch, vectors: np.ndarray, solid: np.ndarray) -> np.ndarray | None:
    normals, tangents = vectors[sketch.normals], vectors[sketch.tangents]
    spread = np.ptp(solid, axis=0).max()
    candidates = normals[:1] if len(normals) else np.eye(3)[::-1]
    if not len(normals):  # Sliders alone allow many planes: an upright one reads best.
        tangents = np.vstack([tangents, unit(sketch.gravity)])
    for normal in candidates:
        crooked = np.abs(np.cross(normals, normal)).max(initial=0.0)
        leaving = np.abs(tangents @ normal).max(initial=0.0)
        if max(crooked, leaving) < _ALIGNED and np.ptp(solid @ normal) <= 0.3 * spread:
            return np.asarray(normal)
    return None


def _face_on(sketch: Sketch, normal: np.ndarray) -> np.ndarray:
    for up in (-unit(sketch.gravity), np.eye(3)[2], np.eye(3)[1]):
        if np.linalg.norm(np.cross(up, normal)) > 1e-3:
            break
    right = _positive(unit(np.cross(up, normal)))
    up = unit(up - normal * (up @ normal))
    return np.array([right, -up, np.cross(right, up)])


def _oblique(gravity: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From a little above, and a little off the side on which the mechanism is longest."""
    up = -unit(gravity) if gravity.any() else np.eye(3)[2]
    first = unit(np.cross(up, np.cross(np.eye(3)[np.argmin(np.abs(up))], up)))
    second = np.cross(up, first)
    turns = np.radians(np.arange(-75, 91, 15))
    turns = turns[np.argsort(np.abs(turns), kind="stable")]
    sides = np.outer(np.cos(turns), first) + np.outer(np.sin(turns), second)
    lengths = np.ptp(points @ sides.T, axis=0)
    long = sides[np.argmax(lengths >= 0.999 * lengths.max())]
    right = np.cos(_AZIMUTH) * long + np.sin(_AZIMUTH) * np.cross(up, long)
    toward = np.cos(_ELEVATION) * np.cross(right, up) + np.sin(_ELEVATION) * up
    return np.array([right, np.cross(right, toward), toward])


def _positive(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector * np.sign(vector[np.argmax(np.abs(vector))]))
