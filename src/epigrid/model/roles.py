"""What each state is to an epidemic, read off the arrows alone."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass

from epigrid.model.arrows import Arrow, State

Link = tuple[str, str, Arrow]


@dataclass(frozen=True)
class Roles:
    susceptible: frozenset[str]  # an infection leaves it
    infectious: frozenset[str]
    infected: frozenset[str]  # transmits, or leads to a state that does
    passing: frozenset[str]  # no longer infected, but still on the way to an outcome
    awaited: frozenset[str]  # a run without `days` goes on while anyone is in these
    outcomes: frozenset[str]
    plain: frozenset[tuple[str, str]]  # the arrows that are not infections
    rest: str | None  # where everyone starts by default

    def passing_after(self, moves: Sequence[tuple[Sequence[str], str]]) -> set[str]:
        """The passing states when there are also moves (from, to). Only those that take cases alone count."""
        passing = set(self.passing)
        while True:
            ill = self.infected | passing
            entered = {target for sources, target in moves if ill.issuperset(sources)}
            if not (more := _on_the_way(entered, self.plain, self.outcomes) - ill):
                return passing
            passing |= more


def roles_of(links: list[Link], states: Mapping[str, State]) -> Roles:
    plain = {(source, target) for source, target, arrow in links if not arrow.by}
    back = {(target, source) for source, target in plain}
    susceptible = {source for source, _, arrow in links if arrow.by}
    caught = {target for _, target, arrow in links if arrow.by}
    infectious = {name for *_, arrow in links for name, weight in arrow.weights.items() if weight != 0}

    # An arrow for imported cases leads from S to I, and that must not make all of S infected.
    healthy = susceptible - caught - infectious
    infected = _reached(infectious, {(a, b) for a, b in back if b not in healthy})

    def is_outcome(name: str) -> bool:
        # Immunity that wanes is an outcome; a bed that people leave as susceptible is not.
        exits = {target for source, target in plain if source == name}
        return name in susceptible or not exits or (exits <= susceptible and not states[name].still)

    outcomes = {name for name in states if name not in infected and is_outcome(name)}
    passing = _on_the_way(infected | caught, plain, outcomes) - infected

    unentered = set(states) - {target for _, target, _ in links}
    in_arrows = {source for source, _, _ in links}
    choices = (susceptible, susceptible & unentered, unentered, unentered & in_arrows)
    rest = next((min(choice) for choice in choices if len(choice) == 1), None)
    awaited = _reached(infectious, back) | passing
    return Roles(*map(frozenset, (susceptible, infectious, infected, passing, awaited, outcomes, plain)), rest)  # type: ignore[call-arg, arg-type]


def _on_the_way(start: set[str], plain: Set[tuple[str, str]], outcomes: Set[str]) -> set[str]:
    """The states between those of `start` and an outcome."""
    after = _reached(start, {(a, b) for a, b in plain if a not in outcomes})
    return (after - outcomes) & _reached(outcomes, {(b, a) for a, b in plain})


def _reached(start: Iterable[str], links: set[tuple[str, str]]) -> set[str]:
    found = set(start)
    while more := {target for source, target in links if source in found} - found:
        found |= more
    return found
