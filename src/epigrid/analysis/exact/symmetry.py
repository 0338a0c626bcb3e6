"""Groups of symmetries, each as (symmetry, cell). The chain can be lumped over any group that keeps the links."""

import numpy as np

from epigrid.arrays import Floats, Ints

_LARGEST_GROUP = 1000  # each symmetry costs a pass over all patterns
_MOST_TRIED = 20_000


def generated(images: list[Ints], cells: int) -> Ints:
    """The group that these permutations generate."""
    found = {tuple(range(cells)), *(tuple(image.tolist()) for image in images)}
    fresh = np.array(list(found))
    while more := {tuple(row) for image in images for row in fresh[:, image].tolist()} - found:
        found |= more
        fresh = np.array(list(more))
    return np.array(sorted(found), dtype=np.int64)


def automorphisms(weights: Floats) -> Ints:
    """The permutations that keep these (layer, person, person) links; if too many, those that fix the first people.

    >>> len(automorphisms(np.array([[[0, 1, 1], [1, 0, 0], [1, 0, 0]]])))
    2
    """
    people = weights.shape[1]
    kinds = np.unique(weights.reshape(len(weights), -1), axis=1, return_inverse=True)[1].reshape(people, people)
    looks = np.unique(np.sort(kinds), axis=0, return_inverse=True)[1].ravel()
    order, linked = [0], weights.sum(axis=0) > 0
    while len(order) < people:  # the next is linked to most of those before, so that wrong guesses fail early
        order.append(int(np.where(np.isin(np.arange(people), order), -1, linked[order].sum(axis=0)).argmax()))
    for fixed in range(people):
        images = np.array([order[:fixed]], np.int64)
        for done, person in list(enumerate(order))[fixed:]:
            fits = (kinds[images] == kinds[order[:done], person, None]).all(axis=1) & (looks == looks[person])
            np.put_along_axis(fits, images, False, axis=1)
            earlier, image = np.nonzero(fits)
            if len(images := np.column_stack([images[earlier], image])) > _MOST_TRIED:
                break
        if len(images) <= _LARGEST_GROUP:
            break
    return images[:, np.argsort(order)]
