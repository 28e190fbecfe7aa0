"""A fit's report in words, the same on the command line, in Python and from a file."""

import math
from collections.abc import Mapping
from typing import Any

from mlattractor.reports.digits import rounded
from mlattractor.reports.learnt import chaos_lines, map_lines, probability_text
from mlattractor.reports.tables import Rows, lines_html, printable, table_html, table_text

Report = Mapping[str, Any]  # what `fit --json` prints
MISFIT = 0.05  # an adequacy p at or below this withholds the verdict
_COLLAPSED = -10.0  # a lower exponent says only that some step forgets the state altogether
_NEUTRAL = 0.002  # per step; an exponent this near zero is within the error of its own computation
_WIDE = 0.1  # an exponent's interval that is wider rests on too few draws for a third decimal
_LABEL_WIDTH = 19


def _with_interval(value: float | None, interval: Any) -> list[Any]:
    """An estimate and its two ends, rounded if the interval shows how far."""
    low, high = interval or (None, None)
    if value is None or low is None or high is None or not -math.inf < low < high < math.inf:
        return [value, low, high]
    return rounded(value, low, high)


def _estimate_rows(report: Report) -> Rows:
    rows = []
    for name, estimate in report["estimates"].items():
        value, low, high = _with_interval(estimate, report["intervals"].get(name))
        if report.get("priors"):
            rows.append({"parameter": name, "median": value, "low": low, "high": high, "prior": report["priors"][name]})
            continue
        rows.append({"parameter": name, "estimate": value, "low": low, "high": high})
        if name in report["search"]:
            rows[-1]["searched"] = "{:.4g} to {:.4g}".format(*report["search"][name])
    return rows


def _derived_rows(report: Report) -> Rows:
    rows = []
    for name, quantity in (report.get("derived") or {}).items():
        value, low, high = _with_interval(quantity["estimate"], quantity["interval"])
        rows.append(
            {"derived": name, "median" if report.get("priors") else "estimate": value, "low": low, "high": high}
        )
    return rows


def exponent_text(value: float | None, interval: Any, unit: str = "") -> str:
    if value is None:
        return "-"
    if value < _COLLAPSED:
        return f"below {_COLLAPSED:g}{unit}"
    if not interval or None in interval:
        return f"{value:z.3f}{unit}"
    low, high = interval
    decimals = 2 if high - low > _WIDE else 3
    return f"{value:z.{decimals}f}{unit} (95%: {low:z.{decimals}f} to {high:z.{decimals}f})"


def _unit(report: Report) -> str:
    return f" per {report.get('time_unit') or 'unit of time'}" if report.get("dt") else " per step"


def _time_lines(report: Report) -> dict[str, str]:
    """The unit of time, and what is measured in it."""
    lines, unit, dt = {}, report.get("time_unit"), report.get("dt")
    if unit:
        lines["unit of time"] = f"{unit}, so rates are per {unit}" if dt else f"{unit}, which is one step"
    if report.get("uneven"):
        lines["times"] = f"uneven, with a median gap of {dt:.6g}"
    elif dt:
        lines["dt"] = f"{dt:.6g}"
    if report.get("diffusion"):
        lines["process noise"] = f"acts all the time, so process_sd is per square root of {unit or 'unit time'}"
    elif dt and any(name.startswith("process_sd") for name in (*report["estimates"], *report["fixed"])):
        lines["process noise"] = f"acts once in each step of {dt:.6g}, so process_sd is per step"
    if report.get("period"):
        lines["season"] = f"{report['period']:g} {'units of time' if dt else 'steps'}, counted from the first row"
    return lines


def _series_rows(report: Report) -> Rows:
    """For a study. The exponents are here only if the series differ in them."""
    rows = []
    for label, own in (report.get("series") or {}).items():
        row = {"series": label, "steps": own["n"], "missing": own["missing"]}
        effects = (report.get("random_effects") or {}).get(label, {})
        row |= {f"own {name}": f"{value:.3g}" for name, value in effects.items()}
        if report["lyapunov"] is None and report["lyapunov_deterministic"] is None:
            row[f"exponent{_unit(report)}"] = exponent_text(own["lyapunov"], own["lyapunov_interval"])
            quiet = exponent_text(own["lyapunov_deterministic"], own["lyapunov_deterministic_interval"])
            row["with noise off"] = "-" if own["lyapunov_deterministic"] == own["lyapunov"] else quiet
            if own.get("chaos_probability") is not None:
                row["chaos probability"] = probability_text(own["chaos_probability"])
        if own["adequacy_p"] is not None:
            row["adequacy p"] = f"{own['adequacy_p']:#.2g}{' misfit' if own['misfit'] else ''}"
        rows.append(row)
    empty = [key for key in (rows[0] if rows else ()) if all(row[key] == "-" for row in rows)]
    return [{key: value for key, value in row.items() if key not in empty} for row in rows]


def _verdict(report: Report) -> str:
    low, high = report["lyapunov_interval"]
    system = "flow" if report.get("dt") else "map"
    if report["adequacy_p"] is not None and report["adequacy_p"] <= MISFIT:
        return "no verdict, as the model does not fit"
    if max(abs(low), abs(high)) < _NEUTRAL / (report.get("dt") or 1):
        return f"not chaotic: under this {system}, differences neither grow nor shrink"
    if low > 0:
        return f"chaotic, for this {system} only"
    if high < 0:
        return f"not chaotic, for this {system} only"
    return f"the data do not settle whether this {system} is chaotic"


def _likelihood(report: Report) -> str:
    text, given = f"{report['log_likelihood']:.2f}", report.get("conditioned_on")
    if report["cost"] != "full":
        return f"{text} (of overlapping windows, so there is no AIC)"
    if given:
        first = "observation" if given == 1 else f"{given} observations"
        return f"{text} (given the first {first}, as any fit compared with it must be)"
    return text


def _learnt_lines(report: Report) -> dict[str, str]:
    exponents = {"Lyapunov exponent": exponent_text(report["lyapunov"], report["lyapunov_interval"], " per step")}
    if (quiet := report["lyapunov_deterministic"]) is not None:
        exponents["  with noise off"] = exponent_text(quiet, report["lyapunov_deterministic_interval"], " per step")
    unit = _time_lines({"time_unit": report.get("time_unit")})
    return unit | map_lines(report) | exponents | chaos_lines(report)


def _lines(report: Report) -> dict[str, str]:
    """Whatever the fit has to say below its estimates."""
    if report["cost"] == "learnt":
        return _learnt_lines(report)
    lines = {"cost": f"{report['cost']}, on {report['n']:,} steps ({report['missing']:,} missing)"}
    if report.get("series"):
        lines["cost"] += f" in {len(report['series']):,} series"
    lines |= _time_lines(report)
    if report["fixed"]:
        lines["fixed"] = ", ".join(f"{name} = {value:g}" for name, value in report["fixed"].items())
    if report["log_likelihood"] is not None:
        lines["log-likelihood"] = _likelihood(report)
    if report.get("priors"):
        lines["log-evidence"] = f"{report['log_evidence']:.2f}"
        lines["effective draws"] = f"{report['effective_draws']:,.0f}"
    if report["aic"] is not None:
        lines["AIC"] = f"{report['aic']:.2f}"
    if report["lyapunov"] is not None:
        lines["Lyapunov exponent"] = exponent_text(report["lyapunov"], report["lyapunov_interval"], _unit(report))
        if report["lyapunov_interval"] and None not in report["lyapunov_interval"]:
            lines["Lyapunov exponent"] += f": {_verdict(report)}"
    if report.get("lyapunov_deterministic") not in (None, report["lyapunov"]):
        interval = report.get("lyapunov_deterministic_interval")
        lines["  with noise off"] = exponent_text(report["lyapunov_deterministic"], interval, _unit(report))
    if report.get("chaos_probability") is not None:
        lines["chaos probability"] = probability_text(report["chaos_probability"])
    if report["adequacy_p"] is not None:
        finding = "no misfit was found" if report["adequacy_p"] > MISFIT else "the model does not fit"
        lines["adequacy p"] = f"{report['adequacy_p']:#.2g}: {finding}"
    return lines


def lines_text(lines: Mapping[str, str]) -> str:
    width = max(_LABEL_WIDTH, *(len(label) + 2 for label in lines))
    return "\n".join(printable(f"{label:<{width}}{text}") for label, text in lines.items())


def _tables(report: Report) -> list[Rows]:
    return [rows for rows in (_estimate_rows(report), _derived_rows(report), _series_rows(report)) if rows]


def fit_text(report: Report) -> str:
    return "\n\n".join([*map(table_text, _tables(report)), lines_text(_lines(report))])


def fit_html(report: Report) -> str:
    return "".join(map(table_html, _tables(report))) + lines_html(_lines(report))
