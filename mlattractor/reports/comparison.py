"""A comparison's report in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlattractor.reports.fit import MISFIT, Report, exponent_text, fit_html, fit_text, lines_text
from mlattractor.reports.learnt import probability_text, verdict_text
from mlattractor.reports.tables import Rows, fixed_point, lines_html, printable, table_html, table_text, warnings_html
from mlattractor.terms import listed

_CLOSE = 2.0  # of AICc; the data cannot choose between models nearer than this
_NULLS = {"random_walk", "seasonal random_walk"}


def _passes(model: Mapping[str, Any]) -> bool:
    return model["adequacy_p"] is not None and model["adequacy_p"] > MISFIT


def conclusion(models: Sequence[Mapping[str, Any]]) -> str:
    """What the ranking comes to. The models are in order, best first."""
    best, passing = models[0], [model["name"] for model in models if _passes(model)]
    if not passing:
        return (
            "Nothing fits: no model passes the adequacy check, so the ranking says only which is least wrong. "
            "Do not quote their estimates."
        )
    if not _passes(best):
        return (
            f"{best['name']} ranks first but does not pass the adequacy check, so do not quote its estimates. "
            f"The best that passes is {passing[0]}, in which no misfit was found."
        )
    close = [model["name"] for model in models if model["aicc"] - best["aicc"] < _CLOSE]
    if _NULLS.issuperset(close) and len(models) > 1:
        return (
            f"No map does better than a {best['name'].replace('_', ' ')}, in which no misfit was found. "
            "The data show no clear density dependence."
        )
    if len(models) == 1:
        text = f"{best['name']} had no rival, and no misfit was found in it."
    elif len(close) == 1:
        text = f"{best['name']} is the best of these models, and no misfit was found in it."
    else:
        text = f"The data cannot choose between {listed(close)}. In {best['name']}, no misfit was found."
    if _NULLS.intersection(close) and len(models) > 1:
        text += " A random walk does as well as any map, so the data show no clear density dependence."
    return text


def _rows(report: Report) -> Rows:
    rows = []
    for model in report["models"]:
        p = model["adequacy_p"]
        rows.append(
            {
                "model": model["name"],
                "parameters": model["parameters"],
                "log-likelihood": fixed_point(model["log_likelihood"], 2),
                "AICc": fixed_point(model["aicc"], 2),
                "above best": fixed_point(model["aicc"] - report["models"][0]["aicc"], 2),
                "weight": fixed_point(model["weight"], 3),
                "adequacy p": "-" if p is None else f"{p:.3f}{'' if _passes(model) else ' misfit'}",
            }
        )
    return rows


def by_quantity(option: Any) -> str:
    """A noise or a detection limit, which may be a mapping from the observed quantities."""
    if isinstance(option, Mapping):
        return listed([f"{by_quantity(own)} for {name}" for name, own in option.items() if own is not None])
    return option if isinstance(option, str) else f"{option:g}"


def _setting(report: Report) -> dict[str, str]:
    noise = report["noise"]
    if report["detection_limit"] is not None:
        noise += f" with a detection limit of {by_quantity(report['detection_limit'])}"
    noise += f"; the data are {report['kind_of_data']}"
    ranked_on = f"the same {report['observations']:,} observations"
    if given := report["best"]["conditioned_on"]:
        ranked_on += f", given the first {given}"
    return {
        "observation noise": noise,
        "process noise": report["process_noise"],
        "season": report["season"],
        "ranked on": ranked_on,
    }


def _findings(report: Report) -> dict[str, str]:
    lines = {f"{name} failed": reason for name, reason in report["failed"].items()}
    if doubted := [model["name"] for model in report["models"] if not model["trusted"]]:
        lines["in doubt"] = f"the AICc of {listed(doubted)} may be inaccurate. Its own command says why."
        if not report["models"][0]["trusted"] and not report["best"]["intervals"]:
            lines["in doubt"] += " A fit in doubt gets no intervals here."
    if unfinished := [model["name"] for model in report["models"] if not model["converged"]]:
        lines["cut short"] = (
            f"the search of {listed(unfinished)} reached its limit of work, so that AICc may be too high."
        )
    if unknown := report["unknown"]:
        exponent = exponent_text(unknown["lyapunov"], unknown["lyapunov_interval"], " per step")
        lines["with no map assumed"] = verdict_text(unknown)
        lines["  exponent"] = f"{exponent}; probability of chaos {probability_text(unknown['chaos_probability'])}"
        lines |= {f"  caution {k + 1}": warning for k, warning in enumerate(unknown["warnings"])}
    else:
        lines["with no map assumed"] = f"no verdict on chaos: {report['unknown_refusal']}"
    return lines


def _commands(report: Report) -> dict[str, str]:
    return {model["name"]: model["command"] for model in report["models"] if model["command"]}


def comparison_text(report: Report) -> str:
    best = [fit_text(report["best"]), *(printable(f"warning: {text}") for text in report["best"]["warnings"])]
    commands = "\n".join(f"  {printable(command)}" for command in _commands(report).values())
    sections = [
        lines_text(_setting(report)),
        table_text(_rows(report)),
        lines_text(_findings(report)),
        printable(report["conclusion"]),
        printable(f"The fit of {report['models'][0]['name']}:\n\n") + "\n".join(best),
        commands and f"To repeat each fit, in the table's order:\n{commands}",
    ]
    return "\n\n".join(filter(None, sections))


def comparison_html(report: Report) -> str:
    below = _findings(report) | {"conclusion": report["conclusion"], "fit below": report["models"][0]["name"]}
    ranking = lines_html(_setting(report)) + table_html(_rows(report)) + lines_html(below)
    best = fit_html(report["best"]) + warnings_html(report["best"]["warnings"])
    return ranking + best + lines_html(_commands(report))
