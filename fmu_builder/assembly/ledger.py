"""The principle of virtual power, written down once and read in three ways.

The ledger lists accelerations: those of the coordinates, and intermediate ones (a frame's, say)
that are linear in earlier ones. Against them it records inertias and loads. Then

- one pass out and one back gives the inverse dynamics (the recursive Newton–Euler method);
- substituting the intermediates, last first, gives the mass matrix (composite rigid bodies);
- solving for each coordinate on the way gives the accelerations (articulated bodies).

None of the passes knows what a joint, a body or a beam element is.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import cast

from fmu_builder.assembly.articulation import Articulation, Solution
from fmu_builder.assembly.quadratic import (
    Form,
    Plane,
    PlaneRotation,
    Quadratic,
    Slot,
    Sparse,
    spread,
)
from fmu_builder.graph.jets import Jet, as_jet, combined
from fmu_builder.graph.terms import Value, is_zero, total


class Ledger:
    def __init__(self) -> None:
        self._entries: list[Slot | Form] = []
        self._rotations: dict[int, PlaneRotation] = {}
        self._translations: set[int] = set()
        self._places: dict[Hashable, int] = {}
        self._inertias: list[tuple[Sequence[Form], Sequence[Sequence[Value]]]] = []
        self._loads: list[tuple[Form, Value]] = []
        self.kinetic: list[Callable[[], Value]] = []
        """The parts of the energy, worked out only if an output asks."""
        self.potential: list[Callable[[], Value]] = []

    def form(self, quantity: Jet | Value) -> Form:
        """The acceleration of a quantity. A slot enters the ledger when it is first used."""
        jet = as_jet(quantity)
        return Form({self._place(key): value for key, value in jet.partials.items()}, jet.bias)

    def define(self, form: Form, translation: bool = False) -> Form:
        """Name a form, so that what follows depends on one entry and not on all of its terms."""
        if len(form.terms) <= 1 and (not form.terms or is_zero(form.bias)):
            return form
        if translation:
            self._translations.add(len(self._entries))
        self._entries.append(form)
        return Form({len(self._entries) - 1: 1.0})

    def note_rotation(
        self, matrix: Sequence[Sequence[Value]], *vectors: tuple[Sequence[Form], Sequence[Form]]
    ) -> None:
        """In each (before, after), after = matrix·before + bias. In a plane, that saves work."""
        used = [[j for j, entry in enumerate(row) if not is_zero(entry)] for row in matrix]
        rows = [i for i, columns in enumerate(used) if len(columns) > 1]
        if len(rows) != 2 or used[rows[0]] != used[rows[1]] or len(used[rows[0]]) != 2:
            return
        columns = used[rows[0]]
        planes: list[Plane] = []
        for before, after in vectors:
            signs = {k: sign for j in columns for k, sign in _plain_terms(before[j]).items()}
            if len(signs) < 2 or any(k in signs for plane in planes for k in plane.old):
                continue
            new = [index for i in rows for index in after[i].terms]
            forms = [cast(Form, self._entries[index]) for index in new]
            if all(form.terms.keys() == signs.keys() for form in forms):
                planes.append(Plane(new, list(signs), list(signs.values())))
        if planes:
            (q11, q12), (q21, q22) = block = [[matrix[i][j] for j in columns] for i in rows]
            determinant = 1.0 if q11 is q22 else q11 * q22 - q12 * q21
            if isinstance(determinant, float):
                determinant = float(round(determinant))
            last = max(index for plane in planes for index in plane.new)
            self._rotations[last] = PlaneRotation(block, determinant, planes)

    def checkpoint(self, jet: Jet) -> Jet:
        """As `define`, for a jet."""
        self._entries.append(self.form(jet))
        return Jet(jet.value, jet.rate, 0.0, {len(self._entries) - 1: 1.0})

    def add_inertia(self, forms: Sequence[Form], matrix: Sequence[Sequence[Value]]) -> None:
        """The inertia force on the forms is −matrix·forms. The matrix is symmetric."""
        self._inertias.append((forms, matrix))

    def add_load(self, form: Form, force: Value) -> None:
        """A force whose virtual power is `force` times the form's virtual rate."""
        if form.terms and not is_zero(force):
            self._loads.append((form, force))

    def residuals(self) -> dict[Slot, Value]:
        """M a + c − f, for each slot."""
        values: list[Value] = []
        for entry in self._entries:
            values.append(entry.acceleration if isinstance(entry, Slot) else entry.at(values))
        forces = self._applied()
        for forms, matrix in self._inertias:
            accelerations = [form.at(values) for form in forms]
            for form, row in zip(forms, matrix, strict=True):
                if form.terms:
                    spread(forces, form.terms, _dot(row, accelerations))
        for index, entry in reversed(list(enumerate(self._entries))):
            if isinstance(entry, Form):
                spread(forces, entry.terms, forces[index])
        return {e: forces[i] for i, e in enumerate(self._entries) if isinstance(e, Slot)}

    def mass(self) -> dict[tuple[Slot, Slot], Value]:
        """One triangle of M, over the slots that are not known."""
        quadratic = self._quadratic({})
        slots: dict[int, Slot] = {}
        result = {}
        for index, entry in reversed(list(enumerate(self._entries))):
            if isinstance(entry, Form):
                quadratic.substitute(index, Form(entry.terms))
            elif not entry.known:
                # Under a negative key the slot ranks before every entry still to be substituted.
                slots[index] = slots[~index] = entry
                for other, value in quadratic.rows.pop(index, {}).items():
                    if other < 0 or other == index:
                        result[entry, slots[other]] = value
                    else:
                        quadratic.add(other, ~index, value)
        return result

    def solve(self) -> Solution | None:
        """The solution of M a = f − c, or None if a dense solve at run time would be better."""
        # A bias in an entry costs a product with a whole row of the articulated inertia. Carried
        # outward, it meets only each body's own inertia, and for a translation that is sparse.
        entries, offsets = list(self._entries), Sparse()
        for index, entry in enumerate(entries):
            if isinstance(entry, Form):
                entries[index] = entry = _offset(entry, offsets)
                if index in self._translations:
                    entries[index], offsets[index] = Form(entry.terms), entry.bias
        quadratic = self._quadratic(offsets)
        return Articulation(entries, self._rotations, quadratic).solve(offsets)

    def _place(self, key: Hashable) -> int:
        if isinstance(key, int):
            return key
        if key not in self._places:
            assert isinstance(key, Slot)
            self._places[key] = len(self._entries)
            self._entries.append(key)
        return self._places[key]

    def _applied(self) -> Sparse:
        forces: Sparse = defaultdict(float)
        for form, force in self._loads:
            spread(forces, form.terms, -force)
        return forces

    def _quadratic(self, offsets: Sparse) -> Quadratic:
        quadratic = Quadratic(self._applied())
        for forms, matrix in self._inertias:
            biases = [_offset(form, offsets).bias for form in forms]
            for form, row in zip(forms, matrix, strict=True):
                if not form.terms:
                    continue
                spread(quadratic.linear, form.terms, _dot(row, biases))
                weighted = combined(list(zip(row, [other.terms for other in forms], strict=True)))
                for i, left in form.terms.items():
                    for j, right in weighted.items():
                        if j <= i:
                            quadratic.add(i, j, left * right)
        return quadratic


def _plain_terms(form: Form) -> Sparse:
    """The terms of a form that is one entry or its opposite, plus a bias. Otherwise none."""
    sizes = [abs(x) if isinstance(x, float) else 0 for x in form.terms.values()]
    return form.terms if sizes == [1] else {}


def _offset(form: Form, offsets: Sparse) -> Form:
    """The form, where each entry stands for itself less its offset."""
    moved = (weight * offsets[i] for i, weight in form.terms.items() if i in offsets)
    return Form(form.terms, sum(moved, form.bias))


def _dot(row: Sequence[Value], values: Sequence[Value]) -> Value:
    return total(a * b for a, b in zip(row, values, strict=True))
