"""The zoo. Each function returns an ordinary `pm.Model`."""

from importlib import import_module

from cpzoo.models import _segmented_columns, _segmented_subjects
from cpzoo.models.autoregression import autoregression
from cpzoo.models.binomial import binomial
from cpzoo.models.hidden_markov_poisson import hidden_markov_poisson
from cpzoo.models.latent_poisson import latent_poisson
from cpzoo.models.multipath_poisson import multipath_poisson
from cpzoo.models.negative_binomial import negative_binomial
from cpzoo.models.ordinal_probit import ordinal_probit
from cpzoo.models.partial_ar1 import partial_ar1
from cpzoo.models.partial_latent_poisson import partial_latent_poisson
from cpzoo.models.poisson import poisson
from cpzoo.models.segmented import segmented
from cpzoo.programs.family import Family

__all__ = [
    "autoregression",
    "binomial",
    "hidden_markov_poisson",
    "latent_poisson",
    "multipath_poisson",
    "negative_binomial",
    "ordinal_probit",
    "partial_ar1",
    "partial_latent_poisson",
    "poisson",
    "segmented",
]

#: Each model's description, from the file that bears its name.
FAMILIES: dict[str, Family] = {name: import_module(f"{__name__}.{name}").FAMILY for name in __all__}
FAMILIES |= {each.FAMILY.name: each.FAMILY for each in (_segmented_columns, _segmented_subjects)}
