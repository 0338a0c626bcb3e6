"""The contact matrix as `explain` shows it."""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.model.expression import Values, evaluate
from epigrid.model.groups import Groups, natural_order


class ContactMatrix(NamedTuple):
    """The sum of the weighted settings, before it is scaled. Row i holds a member of i's contacts with each group."""

    groups: list[str]
    matrix: Floats
    eigenvalue: float  # the dominant one, by which it is divided
    settings: dict[str, dict[str, float]]  # each one's share of all `contacts`, and of the `eigenvalue`


def contact_matrix(groups: Groups, values: Values) -> ContactMatrix:
    """A setting's share of the eigenvalue is its elasticity: cutting it by 1% lowers that by so many percent."""
    matrix = groups.contact_scale * np.array(
        [traits.meets for traits in groups.at(values, today=[1.0] * len(groups.names))]
    )
    counted = (groups.shares > 0) | groups.fills
    left, right = (_dominant_vector(each * np.outer(counted, counted)) for each in (matrix.T, matrix))
    parts = {name: evaluate(weight, values, "weight") * own for name, (weight, own) in groups.settings.items()}
    with np.errstate(all="ignore"):  # a matrix that falls into separate parts may have no such shares
        settings = {
            name: {
                "contacts": float((groups.shares @ part).sum() / (groups.shares @ matrix).sum()),
                "eigenvalue": float(left @ part @ right / (left @ matrix @ right)),
            }
            for name, part in parts.items()
        }
    names = natural_order(groups.names)
    order = [groups.names.index(name) for name in names]
    return ContactMatrix(names, matrix[np.ix_(order, order)], groups.contact_scale, settings)


def _dominant_vector(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(abs(vectors[:, values.real.argmax()]))
