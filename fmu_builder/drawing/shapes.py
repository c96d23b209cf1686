"""Flat shapes in pixels: all that a writer of pictures has to know."""

from dataclasses import dataclass, field

import numpy as np

FONT_SIZE = 13
INK, GREY, PALE, WHITE = "#22303c", "#7b8794", "#d5dbe1", "#ffffff"


@dataclass(frozen=True)
class Shape:
    """A line with round ends, or with `fill` a polygon. A line of one point is a dot."""

    points: np.ndarray
    """(frames, points, 2)."""
    stroke: str | None
    width: float = 1.0
    fill: str | None = None
    opacity: float = 1.0
    """Of the fill."""


@dataclass(frozen=True)
class Text:
    text: str
    x: float
    y: float
    """Of its middle."""
    colour: str = INK


@dataclass
class Scene:
    size: tuple[int, int]
    title: str
    shapes: list[Shape] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)


def across(directions: np.ndarray) -> np.ndarray:
    """Flat directions, turned by a quarter."""
    return np.stack([-directions[..., 1], directions[..., 0]], axis=-1)


def placed(origin: np.ndarray, along: np.ndarray, pattern: object) -> np.ndarray:
    """A pattern of (along, across) pairs, at an origin and in a direction for each frame."""
    steps = np.asarray(pattern, dtype=float)
    sideways = steps[:, 1:] * across(along)[..., None, :]
    return np.asarray(origin[..., None, :] + steps[:, :1] * along[..., None, :] + sideways)


def arrow(start: np.ndarray, reach: np.ndarray, colour: str, width: float = 1.4) -> list[Shape]:
    """From `start` to `start + reach`, both (frames, 2)."""
    length = np.linalg.norm(reach, axis=-1, keepdims=True)
    head = np.array([(0, 0), (-4.5, 1.8), (-4.5, -1.8)]) * width
    tip = placed(start + reach, reach / np.maximum(length, 8.0), head)
    shaft = np.stack([start, tip[:, 1:].mean(axis=1)], axis=1)
    return [Shape(shaft, colour, width), Shape(tip, None, fill=colour)]
