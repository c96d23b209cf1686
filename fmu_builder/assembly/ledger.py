"""The principle of virtual power, written down once and read in three ways.

The ledger lists accelerations: those of the coordinates, and intermediate ones (a frame's, say)
that are linear in earlier ones. Against them it records inertias and loads. Then

- one pass out and one back gives the inverse dynamics (the recursive Newton–Euler method);
- substituting the intermediates, last first, gives the mass matrix (composite rigid bodies);
- solving for each coordinate on the way gives the accelerations (articulated bodies).

None of the passes knows what a joint, a body or a beam element is.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from fmu_builder.assembly.quadratic import Form, Plane, PlaneRotation, Quadratic, Sparse, spread
from fmu_builder.graph.jets import Jet, as_jet, combined
from fmu_builder.graph.terms import Value, is_zero, total

FILL_BUDGET = 150_000
"""Products that unrolled elimination may spend, beyond what a chain of the same length needs."""


@dataclass(eq=False)
class Slot:
    """A coordinate's acceleration."""

    acceleration: Value
    known: bool
    """Prescribed, and so not solved for."""


class Solution(NamedTuple):
    accelerations: dict[Slot, Value]
    stages: list[list[Value]]
    """Values on the way there, in order: for each coordinate, one stage in each of the passes."""


class Ledger:
    def __init__(self) -> None:
        self._entries: list[Slot | Form] = []
        self._rotations: dict[int, PlaneRotation] = {}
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

    def define(self, form: Form) -> Form:
        """Name a form, so that what follows depends on one entry and not on all of its terms."""
        if len(form.terms) <= 1 and (not form.terms or is_zero(form.bias)):
            return form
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
                biases = [form.bias for form in forms]
                planes.append(Plane(new, list(signs), list(signs.values()), biases))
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
            values.append(entry.acceleration if isinstance(entry, Slot) else _value(entry, values))
        forces = self._applied()
        for forms, matrix in self._inertias:
            accelerations = [_value(form, values) for form in forms]
            for form, row in zip(forms, matrix, strict=True):
                if form.terms:
                    spread(forces, form.terms, _dot(row, accelerations))
        for index, entry in reversed(list(enumerate(self._entries))):
            if isinstance(entry, Form):
                spread(forces, entry.terms, forces[index])
        return {e: forces[i] for i, e in enumerate(self._entries) if isinstance(e, Slot)}

    def mass(self) -> dict[tuple[Slot, Slot], Value]:
        """One triangle of M, over the slots that are not known."""
        quadratic = self._quadratic()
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
        quadratic = self._quadratic()
        solved: dict[int, Form] = {}
        fronts: list[list[Value]] = []
        budget = FILL_BUDGET + 400 * len(self._entries)
        index = len(self._entries) - 1
        while index >= 0:
            entry = self._entries[index]
            if index in self._rotations:
                quadratic.turn(self._rotations[index])
            if isinstance(entry, Slot) and entry.known:
                quadratic.substitute(index, Form({}, entry.acceleration))
            elif isinstance(entry, Form) and not self._stands_for_slot(index, quadratic):
                quadratic.substitute(index, entry)
            else:
                fronts.append(quadratic.take_changes())
                if isinstance(entry, Form):
                    # y = ±a + rest: solving for y in place of a leaves exact zeros behind.
                    sign = entry.terms[index - 1]
                    pull = quadratic.linear.pop(index - 1, 0.0) * sign
                    spread(quadratic.linear, {index: 1.0}, pull)
                    spread(quadratic.linear, _without(entry.terms, index - 1), -pull)
                row = quadratic.rows[index]
                budget -= len(row) ** 2
                if budget < 0 or is_zero(row.get(index, 0.0)):
                    return None
                solved[index] = quadratic.minimize(index)
                index -= isinstance(entry, Form)
            index -= 1
        values = self._back_substitute(solved)
        slots = {e: values[i] for i, e in enumerate(self._entries) if isinstance(e, Slot)}
        return Solution(slots, self._stages(solved, fronts[1:], values))

    def _stages(
        self, solved: dict[int, Form], fronts: list[list[Value]], values: list[Value]
    ) -> list[list[Value]]:
        """Out for the velocity terms and loads, back for the elimination, and out again."""
        ends = sorted(solved)
        first: list[list[Value]] = [[] for _ in range(len(ends) + 1)]
        last: list[list[Value]] = [[] for _ in first]
        for index, entry in enumerate(self._entries):
            last[bisect_left(ends, index)].append(values[index])
            if isinstance(entry, Form):
                first[bisect_left(ends, index)].append(entry.bias)
        for form, force in self._loads:
            first[bisect_left(ends, max(form.terms))].append(force)
        back = [
            [*best.terms.values(), best.bias, *front]
            for best, front in zip(solved.values(), fronts, strict=False)
        ]
        return [*first, *back, *last]

    def _back_substitute(self, solved: dict[int, Form]) -> list[Value]:
        values: list[Value] = []
        for index, entry in enumerate(self._entries):
            if isinstance(entry, Slot) and not entry.known and index not in solved:
                stand_in = self._entries[index + 1]
                assert isinstance(stand_in, Form)
                rest = _value(Form(_without(stand_in.terms, index), stand_in.bias), values)
                values.append((_value(solved[index + 1], values) - rest) * stand_in.terms[index])
            elif index in solved:
                values.append(_value(solved[index], values))
            else:
                known = entry.acceleration if isinstance(entry, Slot) else _value(entry, values)
                values.append(known)
        return values

    def _stands_for_slot(self, index: int, quadratic: Quadratic) -> bool:
        """Whether this entry is the only way in which the slot before it moves any mass."""
        slot, entry = self._entries[index - 1], self._entries[index]
        assert isinstance(entry, Form)
        coefficient = entry.terms.get(index - 1)
        return (
            isinstance(slot, Slot)
            and not slot.known
            and isinstance(coefficient, float)
            and abs(coefficient) == 1
            and not quadratic.rows[index - 1]
            and index - 1 not in quadratic.rows[index]
        )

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

    def _quadratic(self) -> Quadratic:
        quadratic = Quadratic(self._applied())
        for forms, matrix in self._inertias:
            biases = [form.bias for form in forms]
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


def _value(form: Form, values: Sequence[Value]) -> Value:
    return total(weight * values[i] for i, weight in form.terms.items()) + form.bias


def _dot(row: Sequence[Value], values: Sequence[Value]) -> Value:
    return total(a * b for a, b in zip(row, values, strict=True))


def _without(terms: Sparse, index: int) -> Sparse:
    return {key: value for key, value in terms.items() if key != index}
