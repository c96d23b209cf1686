"""A scene as PNG. Pillow draws it: importing Matplotlib would take longer than most exports."""

import io
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from fmu_builder.drawing.shapes import FONT_SIZE, WHITE, Scene, Shape

_OVERSAMPLING = 3
"""Pillow does not smooth edges, so the picture is drawn larger and then reduced."""


def png_bytes(scene: Scene) -> bytes:
    """Of the first frame."""
    width, height = scene.size
    image = Image.new("RGB", (width * _OVERSAMPLING, height * _OVERSAMPLING), WHITE)
    canvas = ImageDraw.Draw(image, "RGBA")
    for shape in scene.shapes:
        _draw(canvas, shape)
    image = image.reduce(_OVERSAMPLING)
    canvas = ImageDraw.Draw(image)
    for text in scene.texts:
        canvas.text((round(text.x), round(text.y)), text.text, text.colour, _font(), anchor="mm")
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def _draw(canvas: ImageDraw.ImageDraw, shape: Shape) -> None:
    # Pillow's integers overflow on a guide that ends very far outside the picture.
    points = [(x, y) for x, y in np.clip(shape.points[0] * _OVERSAMPLING, -1e6, 1e6).tolist()]
    if shape.fill:
        canvas.polygon(points, (*ImageColor.getrgb(shape.fill), round(255 * shape.opacity)))
        points.append(points[0])
    if shape.stroke:
        width = max(1, round(shape.width * _OVERSAMPLING))
        canvas.line(points, shape.stroke, width)
        radius = (width - 1) / 2
        for x, y in points:
            canvas.ellipse((x - radius, y - radius, x + radius, y + radius), shape.stroke)


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's, which is the same on every machine and has accents, Greek and Cyrillic."""
    package = find_spec("matplotlib")
    for folder in (package and package.submodule_search_locations) or ():
        path = Path(folder, "mpl-data", "fonts", "ttf", "DejaVuSans.ttf")
        if path.is_file():
            return ImageFont.truetype(path, FONT_SIZE, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(FONT_SIZE)
