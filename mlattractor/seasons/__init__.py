"""Seasons in data: where each row falls in the calendar, and whether the values follow it. No model is involved.

The seasonal term that is added to a map is in `models/dynamics/seasonal_term.py`.
"""
