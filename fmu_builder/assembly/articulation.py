"""Solves a ledger for its accelerations, one coordinate at a time, from the last to the first."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fmu_builder.assembly.quadratic import Form, PlaneRotation, Quadratic, Slot, Sparse, spread
from fmu_builder.graph.terms import Value, is_zero

FILL_BUDGET = 150_000
"""Products that unrolled elimination may spend, beyond what a chain of the same length needs."""


class Solution(NamedTuple):
    accelerations: dict[Slot, Value]
    stages: list[list[Value]]
    """Values on the way there, in order: for each coordinate, one stage in each of three passes."""


class Articulation:
    def __init__(
        self,
        entries: Sequence[Slot | Form],
        rotations: Mapping[int, PlaneRotation],
        quadratic: Quadratic,
    ) -> None:
        self._entries, self._rotations, self._quadratic = entries, rotations, quadratic
        self._biases = {i: entry.bias for i, entry in enumerate(entries) if isinstance(entry, Form)}
        self._solved: dict[int, Form] = {}
        self._inward: list[list[Value]] = []

    def solve(self, offsets: Sparse) -> Solution | None:
        """`offsets` are further values that the first pass finds, by entry."""
        loads = dict(self._quadratic.linear)
        if not self._eliminate():
            return None
        values = self._back_substitute()
        slots = {e: values[i] for i, e in enumerate(self._entries) if isinstance(e, Slot)}
        first = self._by_coordinate(self._biases, offsets, loads)
        last = self._by_coordinate(dict(enumerate(values)))
        return Solution(slots, [*first, *self._inward, *last])

    def _eliminate(self) -> bool:
        """False if a coordinate moves no mass of its own, or the budget runs out."""
        quadratic, budget = self._quadratic, FILL_BUDGET + 400 * len(self._entries)
        index = len(self._entries) - 1
        while index >= 0:
            entry = self._entries[index]
            if index in self._rotations:
                quadratic.turn(self._rotations[index], self._biases)
            if isinstance(entry, Slot) and entry.known:
                quadratic.substitute(index, Form({}, entry.acceleration))
            elif isinstance(entry, Form) and not self._stands_for_slot(index, entry):
                quadratic.substitute(index, entry)
            else:
                row = quadratic.rows[index]
                budget -= len(row) ** 2
                if budget < 0 or is_zero(row.get(index, 0.0)):
                    return False
                self._solve_for(index, entry)
                index -= isinstance(entry, Form)
            index -= 1
        return True

    def _solve_for(self, index: int, entry: Slot | Form) -> None:
        quadratic = self._quadratic
        changes = quadratic.take_changes()
        if self._inward:
            self._inward[-1] += changes
        if isinstance(entry, Form):
            # y = ±a + rest: solving for y in place of a leaves exact zeros behind.
            pull = quadratic.linear.pop(index - 1, 0.0) * entry.terms[index - 1]
            spread(quadratic.linear, {index: 1.0}, pull)
            spread(quadratic.linear, _without(entry.terms, index - 1), -pull)
        self._solved[index] = best = quadratic.minimize(index)
        self._inward.append([*best.terms.values(), best.bias])

    def _stands_for_slot(self, index: int, entry: Form) -> bool:
        """Whether this entry is the only way in which the slot before it moves any mass."""
        slot, coefficient = self._entries[index - 1], entry.terms.get(index - 1)
        return (
            isinstance(slot, Slot)
            and not slot.known
            and isinstance(coefficient, float)
            and abs(coefficient) == 1
            and not self._quadratic.rows[index - 1]
            and index - 1 not in self._quadratic.rows[index]
        )

    def _back_substitute(self) -> list[Value]:
        values: list[Value] = []
        for index, entry in enumerate(self._entries):
            if index in self._solved:
                values.append(self._solved[index].at(values))
            elif isinstance(entry, Form):
                values.append(entry.at(values))
            elif entry.known:
                values.append(entry.acceleration)
            else:
                stand_in = self._entries[index + 1]
                assert isinstance(stand_in, Form)
                rest = Form(_without(stand_in.terms, index), stand_in.bias).at(values)
                values.append((self._solved[index + 1].at(values) - rest) * stand_in.terms[index])
        return values

    def _by_coordinate(self, *groups: Sparse) -> list[list[Value]]:
        """The values of the entries up to each one that was solved for, and of those after."""
        ends = sorted(self._solved)
        stages: list[list[Value]] = [[] for _ in range(len(ends) + 1)]
        for group in groups:
            for index in sorted(group):
                stages[bisect_left(ends, index)].append(group[index])
        return stages


def _without(terms: Sparse, index: int) -> Sparse:
    return {key: value for key, value in terms.items() if key != index}
