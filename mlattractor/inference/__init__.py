"""Global search, intervals, adequacy and forecasts."""
