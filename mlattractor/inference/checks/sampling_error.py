"""Check whether the sampler did its job, and whether the medians stand for the posterior that it found."""

from mlattractor import terms
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.sampling.weights import HEAVY_TAIL

_FEWEST = 400  # effective draws; with fewer, the end of a 95% interval is uncertain by over 0.13 s.d.


def check(fit: FitToCheck) -> list[str]:
    posterior = fit.posterior
    if posterior is None:
        return []
    facts = []
    if posterior.effective_draws < _FEWEST:
        facts.append(f"it has only {posterior.effective_draws:.0f} effective draws, where {_FEWEST} are needed")
    if posterior.pareto_shape > HEAVY_TAIL:
        facts.append(
            f"its weights are heavy-tailed (Pareto shape {posterior.pareto_shape:.2f}, above {HEAVY_TAIL}), "
            "so part of the posterior may have been missed"
        )
    warnings = []
    if facts:
        warnings.append(
            f"the posterior sample is unreliable: {', and '.join(facts)}. Do not quote its intervals or its evidence "
            f"unless another {terms.option('seed')} agrees. Tighter priors or fewer free parameters will help."
        )
    if posterior.substitute is not None:
        warnings.append(
            "the medians taken together fit poorly, as the posterior has separate peaks or a curved ridge. Use the "
            "draws and not the medians. The log-likelihood, the checks and the figure use the most probable draw."
        )
    return warnings
