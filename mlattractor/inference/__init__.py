"""From a model and its data to estimates, intervals and checks.

A series travels one way. Each step has one file that knows the model, and a folder of the methods that it calls.

| Step | Open first | Its methods |
|---|---|---|
| 1. What is searched | `problem` | `preparation/`: its ranges and axes |
| 2. The estimate | `estimation` | `starting_points/` with `suggested_starts`; `search/` |
| 3. Its intervals | `uncertainty` | `intervals/`, `thresholds`, `level_bias`; `sampling/`; `bayes/` for priors |
| 4. Its checks | `assessment` | `checks/`, `lyapunov` |

`derived` reads a user's formulas in the parameters, which get their intervals in step 3.
The methods in `search/`, `intervals/` and `sampling/` see only an `objective` on a `box`, and never a model.
Steps 3 and 4 simulate through `parametric_bootstrap`. What a finished fit computes on request is in `curves`,
`forecast`, `residuals` and `state_estimates`.
"""
