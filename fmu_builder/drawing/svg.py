"""A scene as SVG. Several frames become an animation that needs no script."""

from html import escape

import numpy as np

from fmu_builder.drawing.shapes import FONT_SIZE, Scene, Shape


def svg_text(scene: Scene, seconds: float = 2.0) -> str:
    """The frames are evenly spaced over `seconds`, and repeat."""
    width, height = scene.size
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" role="img" fill="none" stroke-linecap="round" stroke-linejoin="round" '
        f'font-family="DejaVu Sans,Verdana,sans-serif" font-size="{FONT_SIZE}" '
        'text-anchor="middle">',
        f"<title>{escape(scene.title)}</title>",
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        *(_path(shape, seconds) for shape in scene.shapes),
    ]
    for text in scene.texts:
        place = f'x="{text.x:.0f}" y="{text.y + 0.35 * FONT_SIZE:.0f}"'
        lines.append(f'<text {place} fill="{text.colour}">{escape(text.text)}</text>')
    return "\n".join([*lines, "</svg>\n"])


def _path(shape: Shape, seconds: float) -> str:
    points = shape.points.round(1) + 0.0
    if np.ptp(points, axis=0).max() < 0.15:
        points = points[:1]
    # A closed path of one point has round caps, so it is a dot.
    end = "z" if shape.fill or points.shape[1] == 1 else ""
    frames = [
        "M" + " ".join(f"{x:g}" for x in frame) + end
        for frame in points.reshape(len(points), -1).tolist()
    ]
    style = f' stroke="{shape.stroke}" stroke-width="{shape.width:.3g}"' if shape.stroke else ""
    style += f' fill="{shape.fill}"' if shape.fill else ""
    style += f' fill-opacity="{shape.opacity:g}"' if shape.opacity < 1 else ""
    if len(frames) == 1:
        return f'<path d="{frames[0]}"{style}/>'
    return (
        f'<path d="{frames[0]}"{style}><animate attributeName="d" dur="{seconds:g}s" '
        f'repeatCount="indefinite" values="{";".join(frames)}"/></path>'
    )
