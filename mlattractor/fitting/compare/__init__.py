"""`compare`: the candidate models, their ranking by AICc, the result, and the forecast that pools them."""
