"""The latent process, with its gaps filled in."""

import numpy as np
import pandas as pd

from cpzoo._compat import Result
from cpzoo.results.posterior import Posterior
from cpzoo.results.report import check_level


def imputed(result: Result, *, level: float = 0.95) -> pd.DataFrame:
    """The latent value at each time: ``mean``, ``sd``, ``lower``, ``upper`` and ``observed``.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.partial_ar1([0.3, 0.8, None, 0.9, 0.1, -0.4, None, -0.7, -0.2, 0.1])
    >>> table = cz.imputed(cz.fit(model, random_seed=1, progressbar=False))
    >>> gaps = table[~table["observed"]]
    >>> (gaps["mean"] > 0).to_dict()  # each follows its neighbours
    {2: True, 6: False}
    """
    check_level(level)
    posterior = Posterior(result)
    paths = posterior.sample().get("latent")
    if paths is None:
        raise ValueError("This model has no latent process.")
    lower, upper = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"mean": paths.mean(axis=0), "sd": paths.std(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"observed": np.ptp(paths, axis=0) == 0}, posterior.y.index)
