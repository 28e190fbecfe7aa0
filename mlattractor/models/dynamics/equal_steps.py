"""Write the rule that carries many points of a flow from one row to the next, in equal steps of Dormand and Prince's
method. The points are the inner loop, so that it vectorises. `kernels/trajectory/lanes.py` lists what it reads.

Trial orbits choose the steps' length, and they can vouch for it only on the attractor. Elsewhere each step is checked,
and a point that fails is handed to the adaptive solver. So is every point, if the number of steps is zero.
"""

from mlattractor.kernels.trajectory.dormand_prince import ERROR_WEIGHTS, STAGE_TIMES, WEIGHTS
from mlattractor.kernels.trajectory.lanes import SLOPES, SOLVER, STEP, SUBSTEPS
from mlattractor.kernels.trajectory.step_error import LEAST_ERROR
from mlattractor.models.dynamics.expression import write_source
from mlattractor.models.dynamics.forcing import find_guards, with_roots_that_run_out
from mlattractor.models.dynamics.maps import Map

_VECTORISED = {"sin": "fast_sin({})", "cos": "fast_cos({})"}  # the C library's would not vectorise
_WORST_ERROR = 1e-5  # of a variable's size. This estimate is of fourth order, and the step's own error is far less.


def equal_steps_source(described: Map) -> str:
    coordinates, count = range(described.dimension), len(described.inputs)
    covariates = [described.inputs.index(name) for name in described.covariates if name not in described.flags]
    jump, jumped = write_source(described.jump, prefix="jump")
    lines = [
        "def rule(x, p, out, n, stride):",
        *(f"    p{j} = p[{j}]" for j in range(count)),
        f"    h, steps = p[{count + STEP}], p[{count + SUBSTEPS}]",
        *(f"    held{j}, slope{j} = p[{j}], p[{count + SLOPES + j}]" for j in covariates),
        "    for i in range(n):",
        *(f"        x{j} = x[{j} * stride + i]" for j in coordinates),
        *(f"        {line}" for line in jump),
        *(f"        {_out(j)} = {name} if steps else math.nan" for j, name in enumerate(jumped)),
        "    for step in range(int(steps)):",
        "        for i in range(n):",
        *(f"            {line}" for line in _one_step(described, covariates)),
        f"    if p[{count + SOLVER}]:",
        "        failed = False",
        "        for i in range(n):",
        *(f"            failed |= math.isnan(out[{j} * stride + i])" for j in coordinates),
        "        if failed:",
        f"            call_rule(int(p[{count + SOLVER}]), x, numba.carray(p, {count + 1})[{count}:], out, n, stride)",
    ]
    return "\n".join(lines) + "\n"


def _weighted(weights: list[float], j: int) -> str:
    return " + ".join(f"{weight!r} * k{stage}_{j}" for stage, weight in enumerate(weights) if weight)


def _one_step(described: Map, covariates: list[int]) -> list[str]:
    """The step goes from y to x. `k2_0` is the rate of coordinate 0 at stage 2, and the guards follow the rates."""
    coordinates, last = range(described.dimension), len(WEIGHTS) - 1
    rates = with_roots_that_run_out(described.step)
    guards = [] if described.on_attractor else find_guards(described.step)
    lines = []
    for stage, weights in enumerate(WEIGHTS.tolist()):
        for j in coordinates:
            lines.append(f"x{j} = y{j} + h * ({_weighted(weights, j)})" if stage else f"x{j} = y{j} = {_out(j)}")
        if stage == last and described.on_attractor:
            return [*lines, *(f"{_out(j)} = x{j}" for j in coordinates)]
        lines += [f"p{j} = held{j} + slope{j} * h * (step + {float(STAGE_TIMES[stage])!r})" for j in covariates]
        outputs = [*rates, *guards] if stage in (0, last) else rates
        body, names = write_source(outputs, prefix=f"v{stage}_", replacing=_VECTORISED)
        lines += [*body, *(f"k{stage}_{j} = {name}" for j, name in enumerate(names))]
    lines.append("good = True")
    for j in coordinates:
        error = f"abs(h * ({_weighted(ERROR_WEIGHTS.tolist(), j)}))"
        lines.append(f"good &= {error} <= {_WORST_ERROR!r} * (abs(x{j}) + abs(y{j})) + {LEAST_ERROR!r}")
    lines += [f"good &= k0_{len(rates) + g} == k{last}_{len(rates) + g}" for g in range(len(guards))]
    return [*lines, *(f"{_out(j)} = x{j} if good else math.nan" for j in coordinates)]


def _out(j: int) -> str:
    return f"out[{j} * stride + i]"
