"""Checks of a finished fit. Each looks for one kind of trouble, and describes it in a warning.

Where a new check goes:

- A pattern that a wrong model leaves in the residuals is a summary in `adequacy/of_residuals.py`. It then counts
  towards `adequacy_p`, which keeps the false alarms of all such patterns together at 5%.
- Anything else is a file here with a function `check(fit: FitToCheck) -> list[str]`, as `infinite_cost.py` is.
  List it in `all_checks.py`. `base.py` says what it is given, and no other check changes.

| Check | What it asks |
|---|---|
| `sampling_error.py` | Can the posterior's sample be trusted? |
| `misfit.py` | Did the model fail the adequacy test, and what would help? |
| `first_count.py` | Does the first count cover a much longer time than the others? |
| `ridges.py` | Can only a sum or a product of some parameters be known? |
| `identifiability.py` | Do the data determine the parameters? |
| `initial_state.py` | Do the data contradict the way in which the model starts? |
| `infinite_cost.py` | Does the estimate lie against values at which the model breaks down? |
| `search_ranges.py` | Does an estimate or an interval reach the end of its range? |
| `prior_influence.py` | Does the posterior owe more to the priors than to the data? |

`adequacy/` is the test of whether the fitted model could have made the data. It measures, and `misfit.py` warns.
"""
