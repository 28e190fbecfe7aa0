"""The adequacy test: could the fitted model have made these data?

| File | What it holds |
|---|---|
| `monte_carlo.py` | The test itself, which ranks the data among simulations by their most unusual summary. |
| `of_residuals.py` | The summaries of the one-step residuals. |
| `of_values.py` | The summaries of the values themselves. |
| `own_parameters.py` | An allowance for the parameters that each series of a study has to itself. |
| `kinds.py` | The kinds of misfit that the summaries reveal, in words for the user. |

To look for another pattern in the residuals, write a function in `of_residuals.py` and list it in `SUMMARIES` there.
The test then allows for it in its p-value. If it reveals a new kind of misfit, name that in `kinds.py`, and give it a
remedy in `../misfit.py`.
"""
