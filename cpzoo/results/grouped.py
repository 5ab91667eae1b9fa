"""Summarizing a model that has several sets of changes."""

from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from cpzoo.data.types import Json
from cpzoo.results.posterior import Posterior
from cpzoo.results.report import number_series
from cpzoo.results.summary import Summary


@dataclass(repr=False, eq=False)
class GroupedSummary(Summary):
    """The usual fields count the changes of all sets together; their tables gain a ``group``.

    Attributes
    ----------
    groups : dict
        An ordinary `Summary` for each `Changepoints` variable, or each group of one, by its name.
    """

    groups: dict[str, Summary] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n\n".join(f"== {name} ==\n{each!r}" for name, each in self.groups.items())

    def details(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        parts = (
            f"<h4>{escape(name)}</h4>{each._repr_html_()}" for name, each in self.groups.items()
        )
        return "".join(parts)

    def to_dict(self) -> dict[str, Json]:
        each: dict[str, Json] = {name: summary.to_dict() for name, summary in self.groups.items()}
        return super().to_dict() | {"groups": each}


def combine(groups: dict[str, Summary], sets: list[Posterior]) -> GroupedSummary:
    def stacked(name: str) -> pd.DataFrame:
        return pd.concat({k: getattr(each, name) for k, each in groups.items()}, names=["group"])

    total, first = (
        np.sum([each.number for each in sets], axis=0).ravel(),
        next(iter(groups.values())),
    )
    tally = np.bincount(total, minlength=sum(each.most for each in sets) + 1) / len(total)
    y = pd.concat([pd.DataFrame(each.y) for each in groups.values()], axis=1)
    y = y.loc[:, ~y.columns.duplicated()]
    return GroupedSummary(
        p_change=float(1 - tally[0]),
        number=number_series(tally, fixed=all(each.fewest == each.most for each in sets)),
        location=stacked("location").groupby(level=1, sort=False).sum(),
        changepoints=stacked("changepoints").reset_index("group").reset_index(drop=True),
        effects=pd.concat({k: each.effects for k, each in groups.items()}, names=["group"])
        .reset_index("group")
        .reset_index(drop=True),
        segments=stacked("segments"),
        estimates=stacked("estimates"),
        y=y if y.shape[1] > 1 else y.iloc[:, 0],
        level=first.level,
        notes=list(dict.fromkeys(note for each in groups.values() for note in each.notes)),
        warnings=[f"{name}: {text}" for name, each in groups.items() for text in each.warnings],
        idata=first.idata,
        model=first.model,
        groups=groups,
    )
