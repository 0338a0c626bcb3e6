"""The populations in which `explain` takes a reproduction number: that of day 0, and one that is fully susceptible."""

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.moves import Opening
from epigrid.model.disease import Disease
from epigrid.model.resolved import Infection, ResolvedDisease
from epigrid.model.roles import drivers, reached
from epigrid.running.scenario import Scenario


def in_groups(disease: Disease, totals: Floats) -> Floats:
    """Per state, the `totals` per compartment, with the people shared between the groups."""
    shares = disease.groups.shares if disease.groups else np.ones(1)
    return np.where(disease.is_host, np.kron(np.eye(shares.size)[0], totals), np.kron(shares, totals))


def expected_counts(opening: Opening) -> Floats:
    """Per state, the mean counts of day 0 in the whole world."""
    counts = opening.counts.sum(axis=1, dtype=np.float64)
    for transfer in opening.transfers:
        sources, targets = np.transpose(transfer.pairs)
        taken = counts[sources] * min(transfer.people / (counts[sources].sum() or 1), 1)
        counts[sources] -= taken
        counts[targets] += taken
    return np.asarray(counts)


def infections_of(disease: Disease, ungrouped: ResolvedDisease) -> list[Infection]:
    """The arrows with `by`, and in their likeness the infections without it, of which only the states are known."""
    found = list(ungrouped.infections)
    for source, target, arrow in disease.by_counts:
        by = disease.roles.infectious.intersection(drivers(source, arrow, disease.names, disease.parameters.values))
        weights = disease.flags(by)[: ungrouped.states]
        found.append(Infection("", disease.index(source), disease.index(target), "rate", 0.0, tuple(1.0 * weights)))
    return found


def main_infection(disease: Disease, infections: list[Infection], rest: int) -> Infection | None:
    """The infection of people who have no protection: the newborn, or else those whom [start] does not list."""
    born = {target for _, target, _ in disease.vital}
    recovered = reached(disease.roles.infected, set(disease.roles.plain))

    def rank(arrow: Infection) -> tuple[float, ...]:
        name = disease.names[arrow.source]
        by_birth = (0, -arrow.strength) if name in born else (1, 0)
        return not arrow.makes_case, name in disease.hosts, *by_birth, arrow.source != rest, name in recovered

    return min(infections, key=rank, default=None)


def fully_susceptible(scenario: Scenario, counts: Floats, infections: list[Infection], main: Infection) -> Floats:
    """These counts with everyone in the source of the `main` infection, and no other host infected or immune.

    But a compartment keeps its share if it stands for another kind of people. It does not if it is linked to the main
    one by transitions (as by vaccination), if its infection has the same target, or if it is infected by the same
    compartments at a lower rate.
    """
    disease = scenario.compiled
    names, roles, counts = disease.names, disease.roles, counts.reshape(disease.copies, -1)
    arrows = [a for a in infections if a.makes_case and not disease.is_host[a.source]]
    moves = {(name, p.move.to) for p in scenario.policy if p.move for name in p.move.from_ or ()}
    links = {(names.index(a), names.index(b)) for a, b in moves | {link[:2] for link in disease.links}}
    caught, after = {a.target for a in arrows if a.source == main.source}, reached([main.source], links)
    kept = {
        a.source
        for a in arrows
        if a.target not in caught
        and a.source not in after
        and main.source not in reached([a.source], links)
        and not (np.array_equal(np.sign(a.weights), np.sign(main.weights)) and a.strength < main.strength)
    }
    is_host, columns = disease.is_host[: len(names)], sorted({main.source, *kept})
    result, shares = counts.copy(), np.zeros(counts.shape)
    if not is_host[main.source]:
        shares[:, columns] = counts[:, columns]
        shares[:, main.source] += ~shares.any(axis=1)
        shares *= (counts @ ~is_host / shares.sum(axis=1))[:, None]
        result[:, ~is_host] = shares[:, ~is_host]
    healthy = roles.susceptible - roles.infected
    for name in sorted((reached(roles.infected, set(roles.plain)) - healthy) & disease.hosts.keys()):
        for kin in sorted(each for each in healthy if disease.hosts.get(each) == disease.hosts[name])[:1]:
            result[0, names.index(kin)] += counts[0, names.index(name)]
        result[0, names.index(name)] = 0.0
    return result.ravel()
