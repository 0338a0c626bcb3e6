"""Groups as numbers. Each group gets its own copy of every state, so no world needs to know about them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, unknown
from epigrid.model.arrows import Group
from epigrid.model.expression import Values, evaluate
from epigrid.model.parameters import Parameters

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
        self.contact_scale = 1.0
        matrix = np.array([traits.meets for traits in self.at(values)]) * self.shares
        # Scaled once to a dominant eigenvalue of 1, the matrix says who meets whom and leaves R0 to the arrow.
        if self.has_contacts:
            self.contact_scale = float(np.abs(np.linalg.eigvals(matrix)).max())
            if self.contact_scale == 0:
                raise InputError("[groups]: contacts lets no chain of infection go on. Give some above 0.")

    @property
    def has_contacts(self) -> bool:
        return any(group.contacts is not None for group in self._written.values())

    def at(self, values: Values, read: Callable[..., Any] = evaluate) -> list["Traits"]:
        """Each group's numbers under these parameters. `read` may compile them instead of evaluating them."""
        traits = []
        for share, (name, group) in zip(self.shares, self._written.items(), strict=True):
            where = f"[groups] {name}:"
            meets = [1.0] * len(self.names)
            if self.has_contacts:
                if group.contacts is None:
                    raise InputError(
                        f"{where} contacts is missing. Give it for every group, with shares that add up to 1."
                    )
                with located(where[:-1]):
                    for other in sorted(group.contacts.keys() - self.names):
                        raise unknown("group", other, self.names)
                meets = [
                    read(group.contacts.get(other, 0), values, f"{where} contacts {other}", 0)
                    * (1 / (self.contact_scale * size) if size and share else 0.0)
                    for other, size in zip(self.names, self.shares.tolist(), strict=True)
                ]
            transmit, catch = (read(getattr(group, key), values, f"{where} {key}", 0) for key in ("transmit", "catch"))
            own = {key: read(value, values, f"{where} set {key}") for key, value in group.set.items()}
            traits.append(Traits(transmit, catch, read(group.move, values, f"{where} move", 0, 1), own, meets, group))
        return traits


@dataclass(frozen=True)
class Traits:
    """One group's relative infectiousness, susceptibility, mobility and contacts, as floats or as program nodes."""

    transmit: Any
    catch: Any
    move: Any
    overrides: dict[str, Any]  # the members' own values of parameters
    meets: list[Any]  # per group: the contact rate with one of its members, relative to random mixing
    written: Group

    def yields(self, name: str, parameters: Parameters) -> bool:
        """Whether a policy's `set` overrides the group's value. It does unless that is defined from the parameter."""
        return name not in parameters.used_in(self.written.set[name])
