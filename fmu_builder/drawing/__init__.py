"""Pictures of a mechanism.

`sketch` lists what to draw, `view` chooses where to look from, `symbols` and `notes` turn the two
into flat shapes, and `svg` and `raster` write those.
"""

from fmu_builder.drawing.scene import picture

__all__ = ["picture"]
