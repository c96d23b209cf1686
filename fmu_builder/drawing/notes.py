"""What is written on a picture: names, the ground's axes, gravity and a scale."""

import numpy as np

from fmu_builder.drawing.shapes import FONT_SIZE, GREY, PALE, Scene, Shape, Text, arrow
from fmu_builder.drawing.sketch import Sketch, unit
from fmu_builder.drawing.view import View

MOST_LABELS = 24
LONGEST_LABEL = 24
_CLEARANCE = 9.0


def add_bearings(scene: Scene, view: View, gravity: np.ndarray) -> None:
    width, height = scene.size
    lowest = max(0.0, 28 * view.flat(np.eye(3))[:, 1].max())
    arrows = [
        (name, np.array([36.0, height - 12 - lowest]), axis, GREY)
        for name, axis in zip("xyz", view.flat(np.eye(3)), strict=True)
    ]
    arrows.append(("g", np.array([92.0, height - 40]), view.flat(unit(gravity)), GREY))
    for name, start, direction, colour in arrows:
        if np.linalg.norm(direction) > 0.2:
            scene.shapes += arrow(start[None], 21 * direction[None], colour)
            x, y = start + 21 * direction + 7 * unit(direction)
            scene.texts.append(Text(name, x, y, colour))
    most = 80 / view.scale
    decade = 10.0 ** np.floor(np.log10(most))
    metres = max(step * decade for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9))
    left, right, level = width - 16 - metres * view.scale, width - 16, height - 12
    bar = [(left, level - 4), (left, level), (right, level), (right, level - 4)]
    scene.shapes.append(Shape(np.array([bar]), GREY, 1.2))
    text = f"{metres:g} m" if metres >= 0.1 else f"{metres * 1000:g} mm"
    scene.texts.append(Text(text, (left + right) / 2 - 2, level - 13, GREY))


def add_names(scene: Scene, sketch: Sketch, pixels: np.ndarray) -> None:
    """Each name goes to the nearest clear place. Names of one place share a label."""
    named = [part for part in sketch.parts if part.label]
    if len(named) > MOST_LABELS:
        return
    places: dict[tuple[float, ...], list[str]] = {}
    for part in named:
        places.setdefault(tuple(pixels[part.points[0]].round()), []).append(part.label)
    ink = [_along(shape) for shape in scene.shapes if shape.stroke != PALE]
    ink += [_covered(text) for text in scene.texts]
    turns = np.radians(
        [-45, -135, 45, 135, 0, 180, -90, 90, -22, -158, 22, 158, -68, -112, 68, 112]
    )
    sides = np.column_stack([np.cos(turns), np.sin(turns)])
    for place, names in places.items():
        label = ", ".join(map(_shortened, names[:4])) + ", …" * (len(names) > 4)
        half = _half_size(label)
        with np.errstate(divide="ignore"):
            edges = sides * (half / np.abs(sides)).min(axis=1, keepdims=True)
        spots = np.vstack([place + edges + gap * sides for gap in (16, 24, 34, 48)])
        gaps = (np.abs(np.vstack(ink) - spots[:, None]) - half).max(axis=2).min(axis=1)
        inside = np.all((spots > half) & (spots < np.array(scene.size) - half), axis=1)
        best = np.argmax(np.where(inside, np.minimum(gaps, _CLEARANCE), -np.inf))
        if inside[best]:
            scene.texts.append(Text(label, *spots[best]))
            ink.append(_covered(scene.texts[-1]))


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"


def _half_size(label: str) -> np.ndarray:
    return np.array([0.29 * len(label), 0.5]) * FONT_SIZE


def _covered(text: Text) -> np.ndarray:
    across, up = _half_size(text.text)
    grid = np.meshgrid(np.arange(-across, across + 6, 6), [-up / 2, up / 2])
    return np.asarray(np.stack(grid, axis=-1).reshape(-1, 2) + np.array([text.x, text.y]))


def _along(shape: Shape) -> np.ndarray:
    """Points on a shape's line in the first frame, a few pixels apart."""
    points = (
        shape.points[0]
        if shape.fill is None
        else shape.points[0, [-1, *range(shape.points.shape[1])]]
    )
    run = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])
    marks = np.linspace(0, run[-1], min(int(run[-1] / 7) + 2, 200))
    return np.column_stack([np.interp(marks, run, column) for column in points.T])
