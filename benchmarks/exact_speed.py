"""`cz.exact` beside the offline method of the package bayesian-changepoint, on one core."""

from functools import partial

import numpy as np
import pandas as pd
import torch
from bayesian_changepoint_detection import const_prior, offline_changepoint_detection
from bayesian_changepoint_detection.offline_likelihoods import Poisson

import cpzoo as cz
from benchmarks.common import show, timed

if __name__ == "__main__":
    torch.set_num_threads(1)
    y = np.random.default_rng(1).poisson(np.repeat([3, 6, 2, 4], 500))
    data, prior = torch.tensor(y, dtype=torch.float64), partial(const_prior, p=1 / (len(y) + 1))
    calls = {
        "bayesian-changepoint": lambda: offline_changepoint_detection(
            data, prior, Poisson(device="cpu"), device="cpu"
        ),
        "cz.exact, up to 20 changes": partial(cz.exact, cz.models.poisson(y, changepoints=(0, 20))),
        "the same, building the model too": lambda: cz.exact(
            cz.models.poisson(y, changepoints=(0, 20))
        ),
    }
    seconds = pd.Series(
        {name: np.median([timed(c)[1] for _ in range(5)]) for name, c in calls.items()}
    )
    show(pd.DataFrame({"seconds": seconds, "ratio": seconds.iloc[0] / seconds}))
