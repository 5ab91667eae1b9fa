"""The likelihoods of the segmented regression. To add one, write its file and name it here."""

from importlib import import_module

from cpzoo.engine.likelihoods.base import Likelihood

_NAMES = ("normal", "student_t", "poisson", "negative_binomial", "binomial", "gamma")

LIKELIHOODS: dict[str, Likelihood] = {
    name: import_module(f"{__name__}.{name}").LIKELIHOOD for name in _NAMES
}


def likelihood_with_code(code: float) -> Likelihood:
    """Return the likelihood that a model's or a result's ``likelihood_code`` stands for."""
    for likelihood in LIKELIHOODS.values():
        if likelihood.code == code:
            return likelihood
    raise ValueError(f"No likelihood has the code {code}. Is the result from a later cpzoo?")
