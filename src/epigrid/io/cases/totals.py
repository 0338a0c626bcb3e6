"""Totals among their parts, which a sum over rows would count twice."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epigrid.arrays import Flags, Floats, Ints
from epigrid.errors import quoted, warn
from epigrid.io.tables import DataTable, fold
from epigrid.io.tables.words import counted, means_total

_EVERYONE = re.compile(
    r"(all|both|total|tous|toutes|alle|todos|todas|ambos)( (ages?|age ?groups?|sexes|sexos|genders|races|persons|"
    r"people|regions|states|areas|counties|countries|districts|provinces|locations|sites|"
    r"groups|types|classes|altersgruppen))?|overall|00?\+|nationwide|statewide|world|worldwide"
)
_SUBTOTAL = re.compile(r".+[ (](sub)?totals?\)?")
_MAY_BE_WHOLE = re.compile(  # a total only if the numbers agree
    r"|na|0+|t|nat|nation|national|global|combined|persons|"
    r"country|pays|us|usa|united states|uk|united kingdom|england|eu|eu eea|europe|fr|france|"
    r"de|deutschland|germany|bundesgebiet|ch|canada|australia|aus|italia|italy|espana|spain|brasil|brazil|india|china"
)


@dataclass(frozen=True)
class Entries:
    """The values of a table, one after another. Those that share a slot, a date of one series, will be added."""

    table: DataTable
    rows: Ints
    slots: Ints
    values: Floats

    def only(self, kept: Flags) -> "Entries":
        return replace(self, rows=self.rows[kept], slots=self.slots[kept], values=self.values[kept])

    def labels(self, header: str) -> tuple[list[str], Ints]:
        """A column's distinct cells, and which of them each entry has."""
        cells, which = self.table.distinct(header)
        return cells, which[self.rows]

    def sums(self, chosen: Flags) -> Floats:
        """Of the chosen entries in each slot, or NaN if none has a value."""
        chosen, size = chosen & ~np.isnan(self.values), int(self.slots.max()) + 1
        sums = np.bincount(self.slots[chosen], self.values[chosen], size)
        return np.where(np.bincount(self.slots[chosen], minlength=size) > 0, sums, np.nan)

    def varies(self, header: str) -> bool:
        """Whether entries that share a slot differ in this column."""
        which = self.labels(header)[1]
        one = np.zeros(self.slots.max() + 1, dtype=which.dtype)
        one[self.slots] = which
        return bool((one[self.slots] != which).any())


def without_totals(entries: Entries, headers: Sequence[str], notes: list[str]) -> Entries:
    """Leave out the rows labelled "Total" in one of these columns, on the dates that have their parts."""
    totals, example = np.zeros(entries.rows.size, dtype=bool), ""
    for header in headers:
        cells, which = entries.labels(header)
        labelled = np.array([means_total(cell) or bool(_SUBTOTAL.fullmatch(cell.lower())) for cell in cells])[which]
        if labelled.any() and entries.varies(header):
            totals, example = totals | labelled, f"{header}={cells[which[labelled.argmax()]]}"
    if not totals.any():
        return entries
    parts = entries.sums(~totals)
    only_totals = np.isnan(parts) & ~np.isnan(entries.sums(totals))
    dropped = np.where(only_totals[entries.slots], ~totals, totals)
    notes.append(f"{counted(np.unique(entries.rows[dropped & totals]).size, 'row')} of totals left out")
    if _agreement(parts, entries.sums(totals), 0.005)[0] < 0.9:
        warn(
            f"{entries.table.name}: the rows of totals are not the sum of the others, which were added up. "
            f"To take the totals instead, say --where {quoted(example)}."
        )
    return entries.only(~dropped)


def without_parts(entries: Entries, headers: Sequence[str], notes: list[str]) -> Entries:
    """Where one label of a column stands for all the others, by its name or by its numbers, keep that alone."""
    doubts: list[str] = []
    for header in headers:
        cells, which = entries.labels(header)
        for index in _candidates(entries, cells, which) if entries.varies(header) else ():
            label, own = cells[index], which == index
            whole, parts = entries.sums(own), entries.sums(~own)
            named, flag = bool(_EVERYONE.fullmatch(fold(label))), f"--where {quoted(f'{header}={label}')}"
            what = f"{header} {quoted(label)}" if label else f"the blank {header}"
            said, verdict = (
                f"{entries.table.name}: {what}",
                "is" if named else _verdict(entries, own, whole, parts, label),
            )
            if verdict == "is":
                if not named:
                    warn(
                        f"{said} is the sum of the other rows, so it alone was read. Say {flag}, or --sum-rows for all."
                    )
                elif np.nansum(parts[~np.isnan(whole)]) > np.nansum(whole) and _agreement(whole, parts, 0.05)[0] < 0.9:
                    warn(
                        f"{said} was taken for the total, though the other rows add up to more. Say {flag} to be sure."
                    )
                notes.append(f"{what} taken as the total of the other rows")
                entries, doubts = entries.only(own | np.isnan(whole)[entries.slots]), []
                break
            if verdict:
                doubts.append(
                    f"{said} {verdict} the sum of the other rows, and was added to them. "
                    f"If it is their total, say {flag}; if not, --sum-rows."
                )
    if doubts:
        warn(doubts[0])
    return entries


def _candidates(entries: Entries, cells: list[str], which: Ints) -> list[int]:
    """The labels that may be a total: the largest, and a blank, which a place with totals of its own may outgrow."""
    sizes, rows = (np.bincount(which, weights, len(cells)) for weights in (np.nan_to_num(entries.values), None))
    if sizes.max() <= 0:
        return []
    largest = np.flatnonzero(sizes >= 0.9 * sizes.max())  # levels tie: the country, its regions, their districts
    best = int(min(largest, key=lambda i: (not _EVERYONE.fullmatch(fold(cells[i])), rows[i], -sizes[i])))
    return [best, 0] if best and not cells[0] and sizes[0] > 0 else [best]


def _verdict(entries: Entries, own: Flags, whole: Floats, parts: Floats, label: str) -> str:
    """That a label "is" the sum of the others; that it "equals" or "is close to" it, which may be chance; or ""."""
    (exact, levels, dates), close = _agreement(whole, parts, 1e-6), _agreement(whole, parts, 0.05)[0]
    compared = (whole[entries.slots] > 0) & (parts[entries.slots] > 0) & (entries.values > 0)
    others = compared & ~own
    if close < 0.8 or others.sum() <= levels * (compared & own).sum():  # a total has several parts
        return ""
    likely = bool(_MAY_BE_WHOLE.fullmatch(fold(label)))
    if likely and (exact >= 0.9 or (levels == 1 and dates >= 8)):
        return "is"
    if exact >= 0.9:
        # Parts in fixed proportions, such as 1, 2 and 3, add up by one accident and not by one for each date.
        shares = np.unique((entries.values[others] / whole[entries.slots[others]]).round(6))
        varied = shares.size > 2 * others.sum() / dates and np.nansum(whole) >= 100
        return "is" if varied and dates >= 5 else "equals" if levels == 1 else ""
    if levels > 1:
        return f"is close to 1/{levels} of" if likely and dates >= 8 and not label.isdecimal() else ""
    return "is close to" if likely or (dates >= 8 and _agreement(whole, parts, 0.03)[0] >= 0.8) else ""


def _agreement(one: Floats, other: Floats, within: float) -> tuple[float, int, int]:
    """The share of dates on which `other` is the same whole multiple of `one`; that multiple; and the dates compared.

    The multiple is above 1 where a file has several levels, such as a country, its regions and their districts.
    """
    both = ~np.isnan(one) & ~np.isnan(other) & ((one != 0) | (other != 0))
    if not both.any():
        return 1.0, 1, 0
    one, other = one[both], other[both]
    times = int(np.clip(np.rint(other.sum() / max(one.sum(), 1e-9)), 1, 7))
    slack = within * np.abs(one) + (within > 0.01) * (np.abs(one) >= 20)
    return float(np.mean(np.abs(other - times * one) <= slack)), times, one.size
