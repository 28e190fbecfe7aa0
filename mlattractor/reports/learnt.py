"""What the report of a learnt map says below its noise sizes."""

from collections.abc import Mapping
from typing import Any

_SCALES = {"raw": "values", "sqrt": "square roots", "log": "logarithms", "shifted log": "log distances from {:.4g}"}
_NEAR_CERTAIN = 0.99  # so few draws cannot tell a higher probability from this one


def probability_text(probability: float) -> str:
    if probability > _NEAR_CERTAIN:
        return f"above {_NEAR_CERTAIN}"
    if probability < 1 - _NEAR_CERTAIN:
        return f"below {1 - _NEAR_CERTAIN:.2f}"
    return f"{probability:.2f}"


def verdict_text(report: Mapping[str, Any]) -> str:
    """The verdict on chaos in a sentence. It says "probably" while the exponent's interval holds zero."""
    low, high = report["lyapunov_interval"]
    if report["chaotic"] is None:
        return "not settled: these data do not show whether small differences grow"
    if report["chaotic"] and low > 0:
        return "chaotic: small differences grow from step to step"
    if report["chaotic"]:
        return "probably chaotic: small differences seem to grow from step to step"
    if high < 0:
        return "not chaotic: small differences die away"
    return "probably not chaotic: small differences do not seem to grow"


def map_lines(report: Mapping[str, Any]) -> dict[str, str]:
    past = ", ".join(f"x[t-{lag}]" for lag in report["lags"])
    scale = _SCALES[report["transform"]].format(report["origin"])
    lines = {
        "map": f"learnt from {report['n']:,} steps ({report['missing']:,} missing)",
        "dimension": f"{report['dimension']}: x[t] follows from {past}",
    }
    drivers = list(report.get("covariates", []))
    if report.get("period"):
        drivers.insert(0, f"a season of {report['period']:.4g} steps")
    if drivers:
        lines["driven by"] = ", ".join(drivers)
    return lines | {"scale": f"the map and both noises act on the data's {scale}"}


def chaos_lines(report: Mapping[str, Any]) -> dict[str, str]:
    return {"chaos probability": probability_text(report["chaos_probability"]), "verdict": verdict_text(report)}
