"""The heat map of a contact matrix, for the figure of `explain`. Lengths are in inches."""

import textwrap

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import SubFigure

from epigrid.analysis.explain.contacts import ContactMatrix
from epigrid.plotting.style import FAINT, INK, printable

_MOST_LABELS = 22
_MOST_NUMBERED = 8  # groups, for which each cell shows its number


def height_of(contacts: ContactMatrix) -> float:
    return min(2.3 + 0.45 * len(contacts.groups), 6.4)


def draw_matrix(figure: SubFigure, contacts: ContactMatrix) -> None:
    """Rows are as in the files, with the first on top. Colours follow the square root, so that weak contacts show."""
    axes, size, matrix = figure.subplots(), len(contacts.groups), contacts.matrix
    norm = PowerNorm(0.5, 0, matrix.max())
    image = axes.imshow(matrix, cmap="YlGnBu", norm=norm, interpolation="nearest")
    every = next((k for k in (1, 2, 5, 10) if size <= k * _MOST_LABELS), -(-size // _MOST_LABELS))
    ticks = np.arange(0, size, every)
    names = [printable(name if len(name) <= 14 else name[:13] + "…") for name in contacts.groups[::every]]
    crowded = max(map(len, names)) * len(names) > 9 * (height_of(contacts) - 1.2)
    axes.set_xticks(ticks, names, rotation=90 * crowded, size=9)
    axes.set_yticks(ticks, names, size=9)
    axes.set(xlabel="Group met", ylabel="Group of the person")
    axes.tick_params(length=2)
    axes.grid(False)
    axes.spines[:].set_visible(True)
    for (row, column), value in np.ndenumerate(matrix) if size <= _MOST_NUMBERED else ():
        ink = "white" if value > 0.36 * matrix.max() else INK
        axes.text(column, row, f"{value:.3g}", color=ink, ha="center", va="center", size=9)
    figure.colorbar(
        image, cax=axes.inset_axes((1.04, 0, 0.15 / (height_of(contacts) - 1.2), 1)), label="Contacts a day"
    )
    text = f"The contact matrix, before it is divided by its dominant eigenvalue of {contacts.eigenvalue:.4g}."
    if len(contacts.settings) > 1:
        shares = ", ".join(f"{name} {own['contacts']:.0%}" for name, own in contacts.settings.items())
        text += f" Shares of the contacts: {shares}."
    figure.suptitle(textwrap.fill(printable(text), 95), x=0.012, ha="left", size=10, weight="normal", color=FAINT)
