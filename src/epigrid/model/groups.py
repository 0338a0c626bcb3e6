"""Groups as numbers. Each group gets its own copy of every state, so no world needs to know about them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, unknown
from epigrid.model.arrows import Group
from epigrid.model.expression import Values, evaluate

OTHERS = "others"


class Groups:
    """The written groups by name, then "others" if their shares leave anyone out."""

    def __init__(self, written: Mapping[str, Group], values: Values) -> None:
        shares = {}
        for name, group in sorted(written.items()):
            with located(f"[groups] {name}"):
                shares[name] = evaluate(group.share, values, "share", 0, 1)
                for parameter in group.set.keys() - values.keys():
                    raise unknown("parameter", parameter, values)
        left = 1 - sum(shares.values())
        if left < -1e-9 or (left > 1e-9 and OTHERS in shares):
            raise InputError(f"[groups]: the shares add up to {1 - left:g}; they must add up to 1 or less.")
        self._written = dict(sorted(written.items()))
        if left > 1e-9:
            self._written[OTHERS], shares[OTHERS] = Group(share=left), left
        self.names = tuple(self._written)
        self.shares: Floats = np.array(list(shares.values()))
        self.at(values)

    def at(self, values: Values) -> list["Traits"]:
        mixing = self._mixing(values)
        traits = []
        for row, (name, group) in zip(mixing, self._written.items(), strict=True):
            with located(f"[groups] {name}"):
                traits.append(
                    Traits(
                        evaluate(group.transmit, values, "transmit", 0),
                        evaluate(group.catch, values, "catch", 0),
                        evaluate(group.move, values, "move", 0, 1),
                        {key: evaluate(value, values, f"set {key}") for key, value in group.set.items()},
                        tuple(row.tolist()),
                    )
                )
        return traits

    def _mixing(self, values: Values) -> Floats:
        """(group, group): how much more than by chance the first meets a given member of the second."""
        size = len(self.names)
        if all(group.contacts is None for group in self._written.values()):
            return np.ones((size, size))
        matrix = np.zeros((size, size))
        for row, (name, group) in zip(matrix, self._written.items(), strict=True):
            with located(f"[groups] {name}"):
                if group.contacts is None:
                    raise InputError("contacts is missing. Give it for every group, with shares that add up to 1.")
                for other, contacts in group.contacts.items():
                    if other not in self.names:
                        raise unknown("group", other, self.names)
                    row[self.names.index(other)] = evaluate(contacts, values, f"contacts {other}", 0)
        present = self.shares > 0
        matrix *= np.outer(present, present)
        # Scaled to a dominant eigenvalue of 1, the matrix says who meets whom and leaves R0 to the arrow.
        largest = np.abs(np.linalg.eigvals(matrix)).max()
        if largest == 0:
            raise InputError("[groups]: contacts lets no chain of infection go on. Give some above 0.")
        return np.asarray(matrix / largest / np.where(present, self.shares, 1))


@dataclass(frozen=True)
class Traits:
    transmit: float
    catch: float
    move: float
    overrides: dict[str, float]
    meets: tuple[float, ...]  # per group
