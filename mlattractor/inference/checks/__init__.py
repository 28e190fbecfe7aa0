"""Checks of a finished fit. Each looks for one kind of trouble, and describes it in a warning.

To add a check, write a file here with a function `check(fit: FitToCheck) -> list[str]`, as `infinite_cost.py` does,
and list it in `all_checks.py`. No other check changes.

| File | What it asks |
|---|---|
| `misfit.py` | Could the model have made these data? It reports the test in `adequacy.py`. |
| `identifiability.py` | Do the data determine the parameters? |
| `initial_state.py` | Do the data contradict the way in which the model starts? |
| `infinite_cost.py` | Does the estimate lie against values at which the model breaks down? |
| `search_ranges.py` | Does an estimate or an interval reach the end of its range? |

`lyapunov.py` gives the fitted map's Lyapunov exponents.
"""
