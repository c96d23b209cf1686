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
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

from fmu_builder.graph.jets import Jet, as_jet, combined
from fmu_builder.graph.terms import Value, is_zero, total

FILL_BUDGET = 150_000
"""Products that unrolled elimination may spend, beyond what a chain of the same length needs."""

Sparse = dict[int, Value]


class Form(NamedTuple):
    """Σ terms[i]·(entry i of the ledger) + bias."""

    terms: Sparse
    bias: Value = 0.0


def mix(*parts: tuple[Value, Form], bias: Value = 0.0) -> Form:
    """Σ weight·form + bias."""
    terms = combined([(weight, form.terms) for weight, form in parts])
    return Form(terms, total(weight * form.bias for weight, form in parts) + bias)


@dataclass(eq=False)
class Slot:
    """A coordinate's acceleration."""

    acceleration: Value
    known: bool
    """Prescribed, and so not solved for."""


class Ledger:
    def __init__(self) -> None:
        self._entries: list[Slot | Form] = []
        self._turned: set[int] = set()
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

    def note_rotation(self, before: Sequence[Form], after: Sequence[Form]) -> None:
        """`after` is `before` in other axes. A plane rotation can be undone cheaply."""
        if not all(_is_plain(form) for form in before):
            return
        known = {index for form in before for index in form.terms}
        made = sorted(index for form in after for index in form.terms if index not in known)
        for first, second in pairwise(made):
            a, b = self._entries[first], self._entries[second]
            if second == first + 1 and isinstance(a, Form) and isinstance(b, Form):
                shared = a.terms.keys() & b.terms.keys() & known
                if len(a.terms) == len(b.terms) == len(shared) == 2 and len(known) == 3:
                    self._turned.add(second)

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
                    _spread(forces, form.terms, _dot(row, accelerations))
        for index, entry in reversed(list(enumerate(self._entries))):
            if isinstance(entry, Form):
                _spread(forces, entry.terms, forces[index])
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

    def accelerations(self) -> dict[Slot, Value] | None:
        """The solution of M a = f − c, or None if a dense solve at run time would be better."""
        quadratic = self._quadratic()
        solved: dict[int, Form] = {}
        budget = FILL_BUDGET + 400 * len(self._entries)
        index = len(self._entries) - 1
        while index >= 0:
            entry = self._entries[index]
            if index in self._turned:
                quadratic.turn_block(index, *cast(list[Form], self._entries[index - 1 : index + 1]))
            if isinstance(entry, Slot) and entry.known:
                quadratic.substitute(index, Form({}, entry.acceleration))
            elif isinstance(entry, Form) and not self._stands_for_slot(index, quadratic):
                quadratic.substitute(index, entry)
            else:
                if isinstance(entry, Form):
                    # y = ±a + rest: solving for y in place of a leaves exact zeros behind.
                    sign = entry.terms[index - 1]
                    pull = quadratic.linear.pop(index - 1, 0.0) * sign
                    _spread(quadratic.linear, {index: 1.0}, pull)
                    _spread(quadratic.linear, _without(entry.terms, index - 1), -pull)
                row = quadratic.rows[index]
                budget -= len(row) ** 2
                if budget < 0 or is_zero(row.get(index, 0.0)):
                    return None
                solved[index] = quadratic.minimize(index)
                index -= isinstance(entry, Form)
            index -= 1
        return self._back_substitute(solved)

    def _back_substitute(self, solved: dict[int, Form]) -> dict[Slot, Value]:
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
        return {e: values[i] for i, e in enumerate(self._entries) if isinstance(e, Slot)}

    def _stands_for_slot(self, index: int, quadratic: "_Quadratic") -> bool:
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
            _spread(forces, form.terms, -force)
        return forces

    def _quadratic(self) -> "_Quadratic":
        quadratic = _Quadratic(self._applied())
        for forms, matrix in self._inertias:
            biases = [form.bias for form in forms]
            for form, row in zip(forms, matrix, strict=True):
                if not form.terms:
                    continue
                _spread(quadratic.linear, form.terms, _dot(row, biases))
                weighted = combined(list(zip(row, [other.terms for other in forms], strict=True)))
                for i, left in form.terms.items():
                    for j, right in weighted.items():
                        if j <= i:
                            quadratic.add(i, j, left * right)
        return quadratic


class _Quadratic:
    """½ xᵀ H x + gᵀ x, whose minimum is the motion (Gauss's principle). rows[i][j] has j <= i."""

    def __init__(self, linear: Sparse) -> None:
        self.rows: dict[int, Sparse] = defaultdict(dict)
        self.linear = linear

    def add(self, i: int, j: int, value: Value) -> None:
        if not is_zero(value):
            row, key = (self.rows[i], j) if i >= j else (self.rows[j], i)
            row[key] = row[key] + value if key in row else value

    def substitute(self, index: int, form: Form) -> None:
        """Put the form in place of the last variable."""
        row = self.rows.pop(index, {})
        diagonal = row.pop(index, 0.0)
        _spread(self.linear, row, form.bias)
        _spread(self.linear, form.terms, self.linear.pop(index, 0.0) + diagonal * form.bias)
        for k, weight in form.terms.items():
            own = row.get(k, 0.0)
            whole = own + diagonal * weight
            self.add(k, k, weight * (own + whole))
            for j, other in form.terms.items():
                if j < k:
                    self.add(k, j, other * whole + row.get(j, 0.0) * weight)
            for j, coupling in row.items():
                if j not in form.terms:
                    self.add(k, j, coupling * weight)

    def turn_block(self, index: int, first: Form, second: Form) -> None:
        """Carry over the 2×2 block of the last two variables, whose forms are an orthogonal map.

        Keeping the trace takes nine operations, where substituting one at a time takes twenty.
        """
        a = self.rows[index - 1].pop(index - 1, 0.0)
        b, d = self.rows[index].pop(index - 1, 0.0), self.rows[index].pop(index, 0.0)
        self.linear[index - 1] += a * first.bias + b * second.bias
        self.linear[index] += b * first.bias + d * second.bias
        (i, q11), (j, q12) = first.terms.items()
        q21, q22 = second.terms[i], second.terms[j]
        excess = a - d
        moved = q11 * q11 * excess + q11 * q21 * 2.0 * b
        self.add(i, i, d + moved)
        self.add(j, j, a - moved)
        self.add(i, j, q11 * q12 * excess + (q11 * q22 + q21 * q12) * b)

    def minimize(self, index: int) -> Form:
        """Remove the last variable, and return its best value in terms of the others."""
        row = self.rows.pop(index)
        factor = -1.0 / row.pop(index)
        best = Form(combined([(factor, row)]), self.linear.pop(index, 0.0) * factor)
        _spread(self.linear, row, best.bias)
        for i, ratio in best.terms.items():
            for j, coupling in row.items():
                if j <= i:
                    self.add(i, j, ratio * coupling)
        return best


def _is_plain(form: Form) -> bool:
    """One entry, or its opposite, plus a bias."""
    return [abs(x) if isinstance(x, float) else 0 for x in form.terms.values()] == [1]


def _value(form: Form, values: Sequence[Value]) -> Value:
    return total(weight * values[i] for i, weight in form.terms.items()) + form.bias


def _dot(row: Sequence[Value], values: Sequence[Value]) -> Value:
    return total(a * b for a, b in zip(row, values, strict=True))


def _spread(target: Sparse, terms: Sparse, amount: Value) -> None:
    if not is_zero(amount):
        for index, weight in terms.items():
            target[index] += weight * amount


def _without(terms: Sparse, index: int) -> Sparse:
    return {key: value for key, value in terms.items() if key != index}
