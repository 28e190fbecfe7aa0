"""From a model and its data to estimates, intervals and checks.

A series travels one way:

1. `ranges` decides which parameters are free, and `problem` holds them with the model and the data.
2. `estimation` hands the problem's objective and its `starting_points/` to a method in `search/`.
3. `uncertainty` hands the same objective to the methods in `intervals/` and `sampling/`.
4. `assessment` adds the `checks/`, and the warnings that follow from them.

The methods in `search/`, `intervals/` and `sampling/` see only an `objective` on a `box`, and never a model.
"""
