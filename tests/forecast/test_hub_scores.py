import numpy as np
import pytest
from scipy.stats import norm

from epigrid.inference.hub_table import LEVELS, hub_table
from epigrid.inference.scores import covered, weighted_interval_score


@pytest.mark.parametrize("observed", [-3.0, 0.0, 0.4, 7.0])
def test_the_score_is_the_weighted_sum_of_interval_scores(observed):
    """Equation 1 of Bracher et al. (2021), with 11 intervals and the median."""
    total = abs(observed) / 2
    for alpha in 2 * LEVELS[:11]:
        low, high = norm.ppf([alpha / 2, 1 - alpha / 2])
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - observed, 0) + max(observed - high, 0)))
    assert weighted_interval_score(norm.ppf(LEVELS), observed) == pytest.approx(total / 11.5)


def test_an_interval_holds_its_ends():
    observed = np.array([0.02, 0.025, 0.25, 0.76, 0.975, 0.98])
    assert covered(LEVELS, observed, 0.95).tolist() == [False, True, True, True, True, False]
    assert covered(LEVELS, observed, 0.5).tolist() == [False, False, True, False, False, False]


def test_the_table_has_the_hubs_columns_in_order():
    quantiles = np.arange(2 * 3 * 23.0).reshape(2, 3, 23)
    dates = np.datetime64("2025-02-01") + 7 * np.arange(3)
    table = hub_table(quantiles, dates, {"location": ["01", "US"]})
    assert ",".join(table) == "reference_date,location,horizon,target_end_date,output_type,output_type_id,value"
    assert table.to_csv(index=False).splitlines()[1 + 69 + 23 + 4] == "2025-02-01,US,1,2025-02-08,quantile,0.15,96.0"
    assert hub_table(quantiles, dates, {"horizon": ["a", "b"]}).horizon_label.iloc[-1] == "b"
