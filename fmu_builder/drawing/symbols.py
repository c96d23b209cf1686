"""The symbol of each kind of part, for all the frames of a motion at once."""

from collections.abc import Callable, Iterator
from itertools import cycle, product

import numpy as np

from fmu_builder.drawing.shapes import GREY, INK, PALE, WHITE, Shape, across, arrow, placed
from fmu_builder.drawing.sketch import Kind, Part, Sketch, unit
from fmu_builder.drawing.view import View, crosswise, far_end, outline, rim

BODY_COLOURS = ("#4a86c5", "#4fa58c", "#8b79c0", "#55a7c4", "#7f9f4f", "#5f74b8")
FLEXIBLE, SPRING, FORCE, BLOCK = "#e0812f", "#b0567f", "#c63d32", "#f6e3a8"
Shapes = Iterator[Shape]


class Painter:
    def __init__(self, sketch: Sketch, vectors: np.ndarray, view: View) -> None:
        self.sketch, self.vectors, self.view = sketch, vectors, view
        self.pixels = view.place(vectors)
        self.pen = self._pen()
        """The size of symbols: 1, or less where the joints are crowded."""
        bodies = [part for part in sketch.parts if part.kind is Kind.BODY and not part.faint]
        self._colours = dict(zip(map(id, bodies), cycle(BODY_COLOURS), strict=False))
        self._wheels = {part.points[0] for part in sketch.parts if part.kind is Kind.WHEEL}
        self._riders = {part.points[0] for part in sketch.parts if part.kind is Kind.BLOCK}
        self._supported: set[tuple[float, ...]] = set()

    def shapes(self) -> list[Shape]:
        """Kind by kind, and within a kind from the back to the front."""

        def order(part: Part) -> tuple[int, float]:
            depth = self.view.depth(self.vectors[0, part.points]).mean() * self.view.scale
            return part.kind.value, round(depth)

        shapes: list[Shape] = []
        for part in sorted(self.sketch.parts, key=order):
            draw: Callable[[Part], Shapes] = getattr(self, f"_{part.kind.name.lower()}")
            shapes += draw(part)
        return shapes

    def _pen(self) -> float:
        joints = [p.points[0] for p in self.sketch.parts if p.kind in (Kind.HINGE, Kind.BALL)]
        places = np.unique(self.pixels[0, joints].round(), axis=0)
        if len(places) < 10:
            return 1.0
        gaps = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(places))
        return float(np.clip(np.median(gaps.min(axis=1)) / 30, 0.2, 1.0))

    def _outlined(self, points: np.ndarray, colour: str, width: float) -> Shapes:
        yield Shape(points, INK, (width + 2.6) * self.pen)
        yield Shape(points, colour, width * self.pen)

    def _body(self, part: Part) -> Shapes:
        places, colour = self.pixels[:, part.points], self._colours.get(id(part), PALE)
        points = self.vectors[:, part.points]
        near = 1.0 / self.view.scale
        bars = _shortest_tree(points[0, 1:], near)
        if bars:
            for bar in bars if not part.faint else ():
                plate = places[:, [0, bar[0] + 1, bar[1] + 1]]
                yield Shape(plate, colour, self.pen, colour, 0.22)
            for edge, width in ((INK, 9.6), (colour, 7)) if not part.faint else ((GREY, 3.5),):
                for first, second in bars:
                    yield Shape(places[:, [first + 1, second + 1]], edge, width * self.pen)
        elif np.linalg.norm(points[0, 0] - points[0, -1]) > near:
            end = self.view.place(far_end(points, part.size))
            arm = np.concatenate([places[:, -1:], end], axis=1)
            yield from self._outlined(arm, colour, 7 if part.directions else 3)
        elif part.directions and not (self._wheels | self._riders) & set(part.points):
            axes = self.vectors[:, part.directions]
            yield from self._box(places[:, 0], axes * 14 * self.pen, colour)

    def _beam(self, part: Part) -> Shapes:
        return self._outlined(self.pixels[:, part.points], FLEXIBLE, 4.5)

    def _rod(self, part: Part) -> Shapes:
        ends = self.pixels[:, part.points]
        if np.ptp(ends, axis=1).max() > 1:
            yield Shape(ends, GREY if part.faint else INK, 2.5 * self.pen)

    def _tether(self, part: Part) -> Shapes:
        ends = self.pixels[:, part.points]
        yield Shape(ends, PALE, 1.5)
        yield Shape(ends[:, :1], GREY, 4)

    def _spring(self, part: Part) -> Shapes:
        start, end = (self.pixels[:, index, None] for index in part.points)
        shares = np.array([0, 0.2, *np.linspace(0.225, 0.775, 12), 0.8, 1])[:, None]
        sides = np.array([0, 0, *[1, -1] * 6, 0, 0])[:, None] * 7 * self.pen
        coil = start + shares * (end - start) + sides * across(unit(end - start))
        yield Shape(coil, SPRING, 2 * self.pen)
        yield from (Shape(place, SPRING, 6 * self.pen) for place in (start, end))

    def _hinge(self, part: Part) -> Shapes:
        """A barrel along the axis, which is a ring when seen end on."""
        centre = self.pixels[:, part.points]
        axis = self.view.flat(self.vectors[:, part.directions]) * [[-1], [1]] * self.pen
        if not self.view.planar:
            yield Shape(centre + 21 * axis, INK, 1.5 * self.pen)
        yield from self._outlined(centre + 8 * axis, WHITE, 10)
        yield Shape(centre, INK, 3.5 * self.pen)

    def _ball(self, part: Part) -> Shapes:
        yield from self._outlined(self.pixels[:, part.points], WHITE, 12)
        yield Shape(self.pixels[:, part.points], GREY, 7 * self.pen)

    def _weld(self, part: Part) -> Shapes:
        square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * 4 * self.pen
        yield Shape(self.pixels[:, part.points] + square, None, fill=INK)

    def _mass(self, part: Part, radius: float = 5.5) -> Shapes:
        centre, radius = self.pixels[:, part.points], radius * self.pen
        yield from self._outlined(centre, WHITE, 2 * radius / self.pen - 0.6)
        if self.pen > 0.5:
            arc = np.linspace(0, np.pi / 2, 4)
            quarter = np.vstack([(0, 0), np.column_stack([np.cos(arc), np.sin(arc)])]) * radius
            yield Shape(centre + np.vstack([quarter, -quarter]), None, fill=INK)

    def _particle(self, part: Part) -> Shapes:
        return self._mass(part, 8.5)

    def _block(self, part: Part) -> Shapes:
        directions = self.vectors[:, part.directions]
        axis, side = directions[:, 0], crosswise(directions)
        length, depth = (21, 12) if self.view.planar else (14, 7.5)
        halves = np.stack([length * axis, depth * side, depth * np.cross(axis, side)], axis=1)
        return self._box(self.pixels[:, part.points[0]], halves * self.pen, BLOCK)

    def _box(self, centre: np.ndarray, halves: np.ndarray, colour: str) -> Shapes:
        """The faces that look at the viewer. `halves` are three half edges, in pixels."""
        depths, flat = self.view.depth(halves), self.view.flat(halves)
        for face in range(3):
            if np.abs(depths[:, face]).max() > 0.01:
                middle = centre + np.where(depths[:, face, None] < 0, -1, 1) * flat[:, face]
                edges = flat[:, [(face + 1) % 3, (face + 2) % 3]]
                corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) @ edges
                yield Shape(middle[:, None] + corners, INK, 1.3 * self.pen, colour)

    def _rail(self, part: Part) -> Shapes:
        """Long enough for all the travel, and back to where it is mounted."""
        origin, rider = (self.vectors[:, index] for index in part.points)
        axis = self.vectors[:, part.directions[0]]
        travel = np.sum((rider - origin) * axis, axis=1)
        spare = (52 if part.grounded else 26) * self.pen / self.view.scale
        limits = np.array([[min(0, travel.min() - spare)], [max(0, travel.max() + spare)]])
        ends = self.view.place(origin[:, None] + limits * axis[:, None])
        yield Shape(ends, GREY, 3 * self.pen)
        below = across(unit(ends[:, 1] - ends[:, 0]))
        below *= 1 if below[0].sum() > 0 else -1
        for end, inward in ((0, 1), (1, -1)) if part.grounded else ():
            pad = ends[:, end] + inward * 12 * self.pen * unit(ends[:, 1] - ends[:, 0])
            yield from self._hatched(pad, below, 1, 12)

    def _support(self, part: Part) -> Shapes:
        place, away = self.pixels[:, part.points[0]], self._away(part, prefer_down=True)
        if (spot := tuple(place[0].round())) not in self._supported:
            self._supported.add(spot)
            triangle = placed(place, away * self.pen, [(0, 0), (24, 13), (24, -13)])
            yield Shape(triangle, INK, 1.3 * self.pen, PALE)
            yield from self._hatched(place, away, 24, 21)

    def _wall(self, part: Part) -> Shapes:
        place = self.pixels[:, part.points[0]]
        return self._hatched(place, self._away(part, prefer_down=False), 2, 24)

    def _hatched(self, place: np.ndarray, away: np.ndarray, offset: float, half: float) -> Shapes:
        away = away * self.pen
        for side in np.arange(-half + 6, half + 1, 6):
            hatch = placed(place, away, [(offset, side), (offset + 7, side - 6)])
            yield Shape(hatch, GREY, 1.2 * self.pen)
        yield Shape(placed(place, away, [(offset, -half), (offset, half)]), INK, 2 * self.pen)

    def _away(self, part: Part, prefer_down: bool) -> np.ndarray:
        """The side of a ground point that is clearest of what is attached there."""
        here = self.pixels[0, part.points[0]]
        taken = [np.zeros((1, 2))]
        for other in self.sketch.parts:
            offsets = self.pixels[0, other.points] - here
            lengths = np.linalg.norm(offsets, axis=1)
            if lengths.min() < 2 and other.kind not in (Kind.ROAD, Kind.TETHER):
                taken.append(unit(offsets[lengths >= 2]))
        sides = np.array([(0.0, 1.0), (0, -1), (-1, 0), (1, 0)])
        directions = np.vstack(taken)
        if not prefer_down:
            return np.asarray(sides[np.argmin((directions.sum(axis=0) @ sides.T).round(3))])
        blocked = np.maximum((directions @ sides.T).max(axis=0), 0.6)
        return np.asarray(sides[np.argmin(blocked)])

    def _wheel(self, part: Part) -> Shapes:
        centre = self.vectors[:, part.points[0]]
        edge = self.view.place(rim(centre, self.vectors[:, part.directions], part.size))
        for spoke in (0, 8, 16):
            yield Shape(edge[:, [spoke, spoke + 24]], GREY, self.pen)
        yield Shape(edge, INK, 4 * self.pen, PALE, 0.35)

    def _road(self, part: Part) -> Shapes:
        """A grid under all the travel, which shows the speed when the view follows."""
        origin, normal = self.vectors[0, part.points[0]], self.vectors[0, part.directions[0]]
        first = crosswise(np.vstack([normal, np.eye(3)])[None])[0]
        axes = np.array([first, np.cross(normal, first)])
        under = (outline(self.sketch, self.vectors) - origin).reshape(-1, 3) @ axes.T
        pitch = max(55 / self.view.scale, np.ptp(under, axis=0).max() / 40)
        marks = [
            pitch * np.arange(np.floor(low / pitch) - 1, np.ceil(high / pitch) + 2)
            for low, high in zip(under.min(axis=0), under.max(axis=0), strict=True)
        ]
        lines = [list(product([mark], marks[1][[0, -1]])) for mark in marks[0]]
        lines += [list(product(marks[0][[0, -1]], [mark])) for mark in marks[1]]
        for line in lines:
            yield Shape(self.view.place((origin + np.array(line) @ axes)[None]), PALE, 1.2)

    def _arrow(self, part: Part) -> Shapes:
        reach = self.view.flat(self.vectors[:, part.directions[0]]) * 44 * self.pen
        yield from arrow(self.pixels[:, part.points[0]], reach, FORCE, 2.2 * self.pen)


def _shortest_tree(points: np.ndarray, near: float) -> list[tuple[int, int]]:
    """Prim's spanning tree, without the edges that are shorter than `near`."""
    if not len(points):
        return []
    gaps, sources = np.linalg.norm(points - points[0], axis=1), np.zeros(len(points), dtype=int)
    left, edges = np.arange(len(points)) > 0, []
    while left.any():
        nearest = int(np.argmin(np.where(left, gaps, np.inf)))
        edges += [(int(sources[nearest]), nearest)] * bool(gaps[nearest] > near)
        left[nearest] = False
        fresh = np.linalg.norm(points - points[nearest], axis=1)
        sources, gaps = np.where(fresh < gaps, nearest, sources), np.minimum(fresh, gaps)
    return edges
