"""A zoo of Bayesian changepoint models for PyMC.

Names load on first use, so that ``import cpzoo`` and ``cpzoo --help`` do not wait for PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cpzoo.errors import (
    CapWarning,
    ConvergenceWarning,
    CpzooWarning,
    DataWarning,
    UnsupportedModelError,
)

if TYPE_CHECKING:
    from cpzoo import data, datasets, distributions, models, samplers
    from cpzoo.inference.chib import chib_evidence
    from cpzoo.inference.compare import compare, leave_future_out
    from cpzoo.inference.detect import detect
    from cpzoo.inference.exact import exact, fraction_sensitivity
    from cpzoo.inference.fit import fit
    from cpzoo.inference.many import detect_many
    from cpzoo.inference.simulate import simulate
    from cpzoo.results.criteria import pmcc, rmse
    from cpzoo.results.diagnostics import geweke
    from cpzoo.results.exact_summary import ExactSummary
    from cpzoo.results.forecast import Forecast, forecast
    from cpzoo.results.imputed import imputed
    from cpzoo.results.likelihood import with_log_likelihood
    from cpzoo.results.ordinal import (
        category_probabilities,
        non_maximum_suppression,
        segment_medians,
    )
    from cpzoo.results.plots import plot
    from cpzoo.results.regimes import regime_probabilities
    from cpzoo.results.storage import load, save
    from cpzoo.results.summarize import summarize
    from cpzoo.results.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "CapWarning",
    "ConvergenceWarning",
    "CpzooWarning",
    "DataWarning",
    "ExactSummary",
    "Forecast",
    "Summary",
    "UnsupportedModelError",
    "category_probabilities",
    "chib_evidence",
    "compare",
    "data",
    "datasets",
    "detect",
    "detect_many",
    "distributions",
    "exact",
    "fit",
    "forecast",
    "fraction_sensitivity",
    "geweke",
    "imputed",
    "leave_future_out",
    "load",
    "models",
    "non_maximum_suppression",
    "plot",
    "pmcc",
    "regime_probabilities",
    "rmse",
    "samplers",
    "save",
    "segment_medians",
    "simulate",
    "summarize",
    "with_log_likelihood",
]

_HOMES = {
    "chib_evidence": "inference.chib",
    "compare": "inference.compare",
    "leave_future_out": "inference.compare",
    "detect": "inference.detect",
    "exact": "inference.exact",
    "fraction_sensitivity": "inference.exact",
    "fit": "inference.fit",
    "detect_many": "inference.many",
    "simulate": "inference.simulate",
    "pmcc": "results.criteria",
    "rmse": "results.criteria",
    "geweke": "results.diagnostics",
    "ExactSummary": "results.exact_summary",
    "Forecast": "results.forecast",
    "forecast": "results.forecast",
    "imputed": "results.imputed",
    "with_log_likelihood": "results.likelihood",
    "category_probabilities": "results.ordinal",
    "non_maximum_suppression": "results.ordinal",
    "segment_medians": "results.ordinal",
    "plot": "results.plots",
    "regime_probabilities": "results.regimes",
    "load": "results.storage",
    "save": "results.storage",
    "summarize": "results.summarize",
    "Summary": "results.summary",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"cpzoo.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"cpzoo.{name}")
    raise AttributeError(f"module 'cpzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
