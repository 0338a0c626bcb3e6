"""Where a scenario ends up in the mean field: at an endemic level, or at the end of an epidemic."""

import math
from functools import cached_property

from epigrid.analysis.explain.basis import TINY_SHARE, Basis
from epigrid.analysis.explain.outlook import Outlook, outlook_of
from epigrid.arrays import Floats
from epigrid.model.clock import LONGEST_RUN
from epigrid.theory import equilibrium
from epigrid.theory.demography import long_run
from epigrid.theory.equilibrium import Equilibrium
from epigrid.theory.strengths import Strengths, year_until


class LongRun:
    """Levels are solved for where that can be done, and otherwise read off a run of the mixed twin."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis

    @property
    def endemic(self) -> bool:
        basis = self._basis
        if self.endemic_level is not None or (basis.renews and not basis.varies and not self.subcritical):
            return True
        unfinished = self.truncated or (basis.renews and basis.transmits and not self.outlook.over)
        return bool(unfinished and (basis.renews or self.outlook.last @ basis.disease.infected > TINY_SHARE))

    @property
    def truncated(self) -> bool:
        """Whether the mixed twin was stopped by the limit on a run's length."""
        return self._basis.transmits and self._basis.deterministic.days is None and not self.outlook.over

    @property
    def subcritical(self) -> bool:
        mixed = self._basis.mixed
        r = mixed.r0 if mixed.r_disease_free is None else mixed.r_disease_free
        return r <= 1 and not mixed.invasion.reservoirs()

    @cached_property
    def balance(self) -> Equilibrium | None:
        """A level at which the infection can stay, in the average place."""
        basis = self._basis
        if not basis.transmits or (basis.varies and self.outlook.over and not basis.renews):
            return None
        model = (
            basis.mixed if basis.world.continuous or basis.varies or basis.towns_differ or basis.structure else basis
        )
        disease, strengths, people = model.disease, model.strengths, model.start[~basis.disease.is_host].sum()
        if basis.varies:
            strengths = Strengths(disease, model.places, year_until(self.outlook.days))
        force = equilibrium.mean_field(model.contacts, model.near, disease.is_host, people)
        room = people / model.contacts.filled if model.setting.neighbours else math.inf
        level = equilibrium.endemic_level(strengths, model.step, force, model.start, room)
        return level and level._replace(counts=level.counts * model.places / basis.places)

    @cached_property
    def endemic_level(self) -> Equilibrium | None:
        """`balance`, unless there are too few cases at the start to reach it."""
        doubtful = self.balance and self._basis.disease.reads_counts and not self._basis.varies and self.subcritical
        return None if doubtful and self.outlook.over else self.balance

    @cached_property
    def steady(self) -> Equilibrium | None:
        """The level at which it settles, with or without the infection."""
        basis = self._basis
        if self.endemic_level or not basis.renews or basis.varies:
            return self.endemic_level if basis.disease.vital or not basis.varies else None
        return None if basis.imports or (basis.transmits and self.endemic) else basis.disease_free

    @cached_property
    def end(self) -> Floats:
        """Per state, the final counts in the average place."""
        basis, disease = self._basis, self._basis.disease
        if self.steady:
            return self.steady.counts
        simple = not (basis.varies or disease.vital or disease.reads_counts)
        if simple and not basis.transmits:
            return long_run(basis.passage, basis.start)
        last = self.outlook.last * basis.start[~disease.is_host].sum()
        return long_run(basis.passage, last) if simple and self.outlook.over else last

    @cached_property
    def outlook(self) -> Outlook:
        basis, disease = self._basis, self._basis.disease
        level = None if basis.varies else (self if basis.mixed is basis else LongRun(basis.mixed)).balance
        if level is None:
            return outlook_of(basis.deterministic, None)
        prevalence = level.counts[disease.infectious & ~disease.is_host].sum() * basis.mixed.places
        prevalence /= basis.seeded @ ~disease.is_host[: basis.seeded.size]
        # As births refill the susceptible, a later wave may be the highest.
        least = min(basis.setup.days or 0, LONGEST_RUN) * basis.renews
        return outlook_of(basis.deterministic, prevalence, least)
