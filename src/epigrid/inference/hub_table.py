"""The table of quantiles that forecast hubs take (the hubverse format)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd

LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])
_OWN_COLUMNS = ("reference_date", "horizon", "target_end_date", "output_type", "output_type_id", "value")


def label_column(name: str) -> str:
    """The header for the labels of the series, which must not be one of the table's own."""
    return name + "_label" * (name in _OWN_COLUMNS)


def hub_table(quantiles: Floats, dates: Array, labels: Mapping[str, Sequence[str]] | None = None) -> "pd.DataFrame":
    """A row for each series, horizon and quantile.

    `quantiles` is (series, horizon, level), at `LEVELS`. `dates` has the last day of each period that is forecast;
    the first of them is the reference date, and is horizon 0. `labels` has the columns that tell the series apart.

    >>> table = hub_table(np.tile(100 * LEVELS, (1, 2, 1)), np.array([7, 14]), {"location": ["01"]})
    >>> table.iloc[-1].tolist() == [7, "01", 1, 14, "quantile", 0.99, 99]
    True
    """
    import pandas as pd

    series, horizon, level = np.indices(quantiles.shape).reshape(3, -1)
    named = {label_column(name): np.array(column, dtype=object)[series] for name, column in (labels or {}).items()}
    own = (dates[0], horizon, dates[horizon], "quantile", LEVELS[level], quantiles.ravel())
    return pd.DataFrame({_OWN_COLUMNS[0]: own[0]} | named | dict(zip(_OWN_COLUMNS, own, strict=True)))
