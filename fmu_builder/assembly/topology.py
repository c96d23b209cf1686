"""Which joints place bodies, and which close loops."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from fmu_components.bodies import RigidBody
from fmu_components.cartesian import CartesianBody, Natural, Point
from fmu_components.component import Component
from fmu_components.errors import ModelError, listing
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Body, Frame, Ground
from fmu_components.joint import Joint
from fmu_components.model import Model
from fmu_components.placement import Station


@dataclass(frozen=True)
class Branch:
    """A joint that places one of its bodies from the other."""

    joint: Joint
    forward: bool
    """From parent to child."""

    @property
    def near(self) -> Frame:
        return self.joint.parent if self.forward else self.joint.child

    @property
    def far(self) -> Frame:
        return self.joint.child if self.forward else self.joint.parent


class Topology:
    """A spanning forest, rooted at the ground and at whatever has Cartesian coordinates."""

    def __init__(self, model: Model) -> None:
        _check_membership(model)
        self.joints = [c for c in model.components if isinstance(c, Joint)]
        bodies = [c for c in model.components if isinstance(c, Body)]
        roots: list[Body] = [
            model.ground,
            *(b for b in bodies if isinstance(b, Point | CartesianBody)),
        ]
        self.branches: dict[Body, Branch] = {}
        """By the body that each places, parents first."""
        self._grow(roots)
        used = {branch.joint for branch in self.branches.values()}
        self.closing = [joint for joint in self.joints if joint not in used]
        loose = [b.name for b in bodies if b not in self.branches and b not in roots]
        if loose:
            subject = f"bodies {listing(loose)} are" if loose[1:] else f"body {loose[0]!r} is"
            raise ModelError(
                f"The {subject} attached to nothing that reaches the ground. Add a joint to "
                "model.ground or to an attached body; a Free joint lets a body fly."
            )

    def loop(self, joint: Joint) -> list[Joint]:
        """The joints around the loop that this one closes."""
        left, right = (list(self._to_root(frame.body)) for frame in (joint.parent, joint.child))
        while left and right and left[-1] is right[-1]:
            del left[-1], right[-1]
        return list(dict.fromkeys([*reversed(left), joint, *right]))

    def _to_root(self, body: Body) -> Iterator[Joint]:
        while body in self.branches:
            yield self.branches[body].joint
            body = self.branches[body].near.body

    def _grow(self, roots: list[Body]) -> None:
        leaving: dict[Body, list[tuple[int, Branch]]] = defaultdict(list)
        for order, joint in enumerate(self.joints):
            if joint.parent.body is joint.child.body and isinstance(joint.child.body, RigidBody):
                raise ModelError(
                    f"{joint!r} joins {joint.child.body!r} to itself. Give it two different bodies."
                )
            for branch in (Branch(joint, True), Branch(joint, False)):
                leaving[branch.near.body].append((2 * order + branch.forward, branch))
        placed = set(roots)
        queue = [(_is_costly(b), 0, order, b) for root in roots for order, b in leaving[root]]
        heapq.heapify(queue)
        while queue:
            _, depth, _, branch = heapq.heappop(queue)
            if branch.far.body not in placed:
                placed.add(branch.far.body)
                self.branches[branch.far.body] = branch
                for order, onward in leaving[branch.far.body]:
                    heapq.heappush(queue, (_is_costly(onward), depth + 1, order, onward))


def _is_costly(branch: Branch) -> bool:
    """Reaching a link anywhere but at its root couples all of its coordinates."""
    if not isinstance(branch.far.body, FlexibleLink):
        return False
    bent = any(isinstance(move, Station) for move in branch.far.placement.moves)
    return bent or not branch.forward


def check_added(part: object, user: object, added: set[Component]) -> None:
    if part not in added:
        whose = "the ground of another model" if isinstance(part, Ground) else repr(part)
        raise ModelError(f"{user} uses {whose}, which is not in this model. Pass it to model.add.")


def _check_membership(model: Model) -> None:
    added = {model.ground, *model.components}
    for component in model.components:
        parts = list(vars(component).values())
        if isinstance(component, CartesianBody):
            parts += [*component.points, *component.vectors]
        for part in parts:
            if isinstance(part, Frame | Natural | Joint):
                check_added(part.body if isinstance(part, Frame) else part, component, added)
