"""What changed at each reported change, and by how much."""

import numpy as np
import pandas as pd

from cpzoo.programs.family import Effect
from cpzoo.results.effect_table import effect_table
from cpzoo.results.posterior import Posterior


def effects_of(posterior: Posterior) -> tuple[list[Effect], np.ndarray]:
    """Everything that the model lets change, and the changepoints (draw, slot) of the same
    draws."""
    if posterior.family is None:
        return _own(posterior), posterior.changepoints.reshape(posterior.number.size, -1)
    draws, coords = posterior.sample(paths=False), posterior.constants.coords
    names = list(map(str, coords["coefficient"].to_numpy())) if "coefficient" in coords else []
    with np.errstate(all="ignore"):
        found = posterior.family.effects(draws, names)
    return found, draws["changepoints"]


def _own(posterior: Posterior) -> list[Effect]:
    """Each parameter that later regimes have, measured from its baseline."""
    size, found, parameters = posterior.number.size, [], posterior.parameters()
    each = {k: v.reshape(size, -1) for k, v in parameters.items()}
    baselines = posterior.known("baselines")
    for name, values in each.items():
        after, noun = values[:, 1:], f"parameter {name}"
        if np.isnan(after).all():
            continue
        # Files of version 0.2 record no baselines: a parameter of later regimes was a jump.
        older = 0.0 if np.isnan(values[:, 0]).all() else name
        baseline = older if baselines is None else baselines.get(name)
        if baseline == name:
            found.append(Effect(name, noun, values[:, :-1], after))
        elif isinstance(baseline, str):
            before = np.column_stack([each[baseline][:, 0], after[:, :-1]])
            found.append(Effect(name, f"parameter ({baseline}, then {name})", before, after))
        elif baseline is not None:
            found.append(Effect(name, noun, np.full(after.shape, baseline), after))
    return found


def reported_effects(posterior: Posterior, changes: pd.DataFrame, level: float) -> pd.DataFrame:
    effects, draws = effects_of(posterior) if len(changes) else ([], np.zeros((0, 0)))
    table = effect_table(effects, draws, changes, posterior.y, level)
    table.attrs["along"] = posterior.known("along") or ""
    return table
