"""The mass of a cell, integrated once so that little is left to do at run time.

A position r(η) is a sum of fixed functions of η, each times a monomial in the coordinates. The
virtual power of inertia, ∫ ρ δr·r̈, does not change if r is expanded in functions that are
orthonormal under ρ: it is the cell's mass times Σ δr_k·r̈_k. The first r_k is the mass centre. The
others are vectors that turn with the link but do not travel with it, and the later they come, the
fewer terms they have.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fmu_builder.assembly.span import BENDING, Span
from fmu_builder.assembly.spatial import scaled
from fmu_builder.graph.jets import Jet, as_jet, half_quadratic, weighted_sum

_NEGLIGIBLE = 1e-11
"""Of a function's norm. The quadrature of modes is less exact than this."""


def lumps(
    span: Span, cell: int, nodes: Sequence[float], masses: Sequence[float]
) -> Iterator[list[Jet]]:
    """The r_k in root axes, from a rule's nodes η and their masses. The span's length is fixed."""
    moving = [kind for kind in span.bases if kind != "twist"]
    drawing = [kind for kind in moving if kind in BENDING and span.link.foreshortening]
    bases: dict[str, Any] = span.bases
    _, places, *tables = _expanded(np.array(masses) / sum(masses), [
        [1.0] * len(nodes),
        [cell + eta for eta in nodes],
        *([bases[kind].values(eta, 0) for eta in nodes] for kind in moving),
        *([bases[kind].overlaps(eta) for eta in nodes] for kind in drawing),
    ])  # fmt: skip
    values = dict(zip(moving, tables[: len(moving)], strict=True))
    overlaps = dict(zip(drawing, tables[len(moving) :], strict=True))
    for k, place in enumerate(places):
        fields = {kind: weighted_sum(values[kind][k], span.local[kind][cell]) for kind in moving}
        along = span.cell_length * place + fields.get("stretch", 0.0)
        for kind in drawing:
            matrix = [scaled(-span.per_cell_length, row) for row in overlaps[kind][k]]
            along = along + half_quadratic(matrix, span.local[kind][cell])
        if drawing and k == 0:
            along = along - span.drawn_in[cell]
        yield [as_jet(along), *(as_jet(fields.get(kind, 0.0)) for kind in BENDING)]


def _expanded(shares: np.ndarray, tables: list[list[Any]]) -> list[list[Any]]:
    """Each table's entries in orthonormal functions, found by Gram and Schmidt's method.

    A table comes with one entry for each node, and goes with one for each function.
    """
    roots = np.sqrt(shares)
    samples = [np.transpose(table) * roots for table in tables]
    functions = np.empty((0, len(roots)))
    for sample in np.vstack([table.reshape(-1, len(roots)) for table in samples]):
        rest = sample
        for _ in range(2):  # The second pass removes the rounding of the first.
            rest = rest - functions @ rest @ functions
        if np.linalg.norm(rest) > _NEGLIGIBLE * np.linalg.norm(sample):
            functions = np.vstack([functions, rest / np.linalg.norm(rest)])
    expanded = []
    for table in samples:
        parts = table @ functions.T
        parts[np.abs(parts) <= _NEGLIGIBLE * np.linalg.norm(table, axis=-1, keepdims=True)] = 0
        expanded.append(parts.T.tolist())
    return expanded
