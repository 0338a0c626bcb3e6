"""Statistical forecasts of case counts, from a surveillance file alone."""

from epigrid.inference.forecast.forecasting import Forecast, forecast

__all__ = ["Forecast", "forecast"]
