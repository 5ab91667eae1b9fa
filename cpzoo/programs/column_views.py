"""Each column of a joint fit as a single series' draws, with the factors' changes folded in.

`detect` needs these too, so nothing here imports PyMC.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cpzoo.data.columns import FEW_COLUMNS
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.point import Trace
from cpzoo.engine.problem import Design
from cpzoo.engine.terms.base import Effect
from cpzoo.programs import segmented_effects
from cpzoo.programs.segmented_draws import Draws, by_regime, constants, likelihood_of

#: A factor's change moves every column, if only a little. It counts for one that it moves by so
#: many standard errors, and by the second share of its noise.
_CLEARLY, _OF_THE_NOISE = 2.5, 0.1


def _as_series(design: Design, trace: Trace, data: Draws) -> tuple[Draws, np.ndarray, np.ndarray]:
    """Return a member's draws, its loadings as (draw, regime, factor), and where those change."""
    kinds, factors = design.kinds, design.of_variable("loading")
    draws = by_regime(design, trace)
    loadings = np.repeat(trace.beta[:, None, factors], trace.sigma.shape[1], axis=1)
    changed = np.zeros(trace.what.shape, bool)
    if "correlation" in kinds:
        loadings[:, 1:] += trace.jump[..., -len(factors) :].cumsum(axis=1)
        changed = draws["changed"][..., kinds.index("correlation")] > 0
        draws["changed"] = np.delete(draws["changed"], kinds.index("correlation"), axis=-1)
        draws["change"] = trace.jump[..., : -len(factors)].copy()
    if not trace.pacf.shape[1]:
        del draws["pacf"]
        if likelihood_of(data).has_link:
            del draws["sigma"]
    if likelihood_of(data).shape_name:
        draws[likelihood_of(data).shape_name] = trace.shape
    plain = design.varying([kind for kind in kinds if kind != "correlation"])
    return constants(plain, likelihood_of(data)) | data | draws, loadings, changed


def _unrest(pacf: np.ndarray) -> np.ndarray:
    """Return how much errors differ from one time to the next, over what white noise with their
    innovations would. A factor and a column may have unlike memories, and are compared by this."""
    return np.sqrt((1 - pacf[:, :1].sum(1, keepdims=True)) / np.prod(1 - pacf**2, 1, keepdims=True))


class _Noise(NamedTuple):
    """A column's own and its factors' together."""

    scale: np.ndarray  # of the innovations, as (draw, regime)
    pacf: np.ndarray  # the average of theirs, by their shares of the noise
    unit_loadings: np.ndarray  # (draw, regime, factor); their products are correlations


class ColumnViews:
    """From each member's design and trace, which has a slot for every shared change; and from each
    column's data, which name its likelihood and the ``floor`` of its noise."""

    def __init__(
        self, designs: list[Design], trace_of: Callable[[int], Trace], data: list[Draws]
    ) -> None:
        self._designs, self._trace_of, self._data = designs, trace_of, data
        is_heavy = any(likelihood_of(each).is_mixture for each in data)
        shared = {
            "likelihood_code": np.array(LIKELIHOODS["student_t" if is_heavy else "normal"].code)
        }
        self.factors = [
            _as_series(designs[j], trace_of(j), shared)[0] for j in range(len(data), len(designs))
        ]
        self.m = trace_of(0).position
        lengths = np.diff(self.m, prepend=0, append=len(designs[0].clock)).clip(1)
        self._shorter = np.minimum(lengths[:, :-1], lengths[:, 1:])
        self._error = np.sqrt(1 / lengths[:, :-1] + 1 / lengths[:, 1:])
        self._none = np.zeros((len(self.m), 0))
        self._scales = self._stacked(
            lambda f: f["sigma"].reshape(len(self.m), -1) * _unrest(f.get("pacf", self._none))
        )

    def __len__(self) -> int:
        return len(self._data)

    def _stacked(self, read: Callable[[Draws], np.ndarray]) -> np.ndarray:
        return np.stack([read(each) for each in self.factors] or [np.zeros((1, 1))], axis=-1)

    def _factors_change(self, kind: str) -> np.ndarray:
        """Return whether any does, as (draw, slot)."""
        kinds = self._designs[-1].kinds
        if not self.factors or kind not in kinds:
            return np.zeros(self.m.shape, bool)
        return self._stacked(lambda each: each["changed"][..., kinds.index(kind)]).any(axis=-1)

    def own(self, j: int) -> tuple[Draws, np.ndarray, np.ndarray]:
        return _as_series(self._designs[j], self._trace_of(j), self._data[j])

    def _noise(self, draws: Draws, loadings: np.ndarray) -> _Noise:
        sigma = np.reshape(draws.get("sigma", 0 * self.m[:, 0]), (len(self.m), -1))
        memories = [each.get("pacf", self._none) for each in (draws, *self.factors)]
        own, parts = (sigma * _unrest(memories[0])) ** 2, loadings * self._scales
        total = own + (parts**2).sum(axis=-1) + likelihood_of(draws).has_link * draws["floor"] ** 2
        pacf = np.zeros((len(self.m), max(each.shape[1] for each in memories)))
        for memory, variance in zip(memories, [own[:, 0], *parts[:, 0].T ** 2], strict=True):
            pacf[:, : memory.shape[1]] += memory * (variance / total[:, 0])[:, None]
        return _Noise(np.sqrt(total) / _unrest(pacf), pacf, parts / np.sqrt(total)[..., None])

    def folded(self, j: int) -> Draws:
        """Return a column's draws as if it had no factors, and their changes were its own."""
        draws, loadings, is_reloaded = self.own(j)
        if not self.factors:
            return draws
        kinds = [kind for kind in self._designs[j].kinds if kind != "correlation"]
        (noise, pacf, _), clock = self._noise(draws, loadings), draws["clock"]
        draws["beta"][..., 0] += (loadings * self._stacked(lambda f: f["beta"][..., 0])).sum(-1)
        sizes = {"level": np.diff(draws["beta"][..., 0])}
        if "slope" in self.factors[0]:
            draws["slope"] = draws["slope"] + (loadings * self._stacked(lambda f: f["slope"])).sum(
                -1
            )
        if "slope" in draws:
            sizes["level"] -= draws["slope"][:, :-1] * np.diff(clock[self.m - 1], prepend=0)
            sizes["slope"] = np.diff(draws["slope"])
        least = noise[:, :-1] * np.maximum(_CLEARLY * self._error, _OF_THE_NOISE)
        for kind in set(sizes) & set(kinds):
            place, reach = kinds.index(kind), self._shorter / 2 if kind == "slope" else 1
            is_shared = self._factors_change(kind)
            is_clear = np.abs(sizes[kind]) * reach > least
            draws["changed"][..., place][is_shared] = is_clear[is_shared]
            draws["change"][..., place] = sizes[kind] * draws["changed"][..., place]
        if "spread" in kinds:
            is_shared = (
                self._factors_change("spread") | is_reloaded | (draws["changed"][..., -1] > 0)
            )
            is_clear = np.abs(np.diff(np.log(noise))) > _CLEARLY * self._error / 2**0.5
            draws["changed"][..., -1] = is_shared & is_clear
        if not likelihood_of(draws).has_link:
            draws["sigma"] = noise if "spread" in kinds else noise[:, 0]
            draws |= {"pacf": pacf} if pacf.size else {}
        return draws

    def names(self, j: int) -> list[str]:
        """Return those of a column's coefficients."""
        design = self._designs[j]
        return ["intercept", *design.labels[1 : len(design.of_variable("beta"))]]

    def effects(self, j: int, draws: Draws) -> list[Effect]:
        """Return those of a column, given its folded draws."""
        seen = np.flatnonzero(~np.isnan(draws["y"]))  # it cannot be said to change outside these
        changed = draws["changed"] * ((seen[0] < self.m) & (self.m <= seen[-1]))[..., None]
        if not changed.any():
            return []
        with np.errstate(all="ignore"):
            found = segmented_effects.effects(draws | {"changed": changed}, self.names(j))
        return [each._replace(columns=(j,)) for each in found]

    def all_effects(self) -> Iterator[Effect]:
        for j in range(len(self)):
            yield from self.effects(j, self.folded(j))
        if any("correlation" in each.kinds for each in self._designs):
            yield from self.correlations()

    def correlations(self) -> Iterator[Effect]:
        """Yield that of each pair's innovations, among the columns whose loadings move most."""
        columns, moved = {}, {}
        for j in range(len(self)):
            draws, loadings, is_reloaded = self.own(j)
            noise, _, unit = self._noise(draws, loadings)
            is_moved = is_reloaded | (np.diff(noise) != 0)
            columns[j], moved[j] = (unit, is_moved), np.abs(np.diff(unit, axis=1)).sum()
            if len(columns) > FEW_COLUMNS:
                del columns[min(columns, key=moved.__getitem__)]
        bar = _CLEARLY + np.log(max(len(columns) - 1, 1)) / 2  # the largest of many is larger
        for (i, first), (j, second) in combinations(columns.items(), 2):
            values = (first[0] * second[0]).sum(axis=-1).clip(-0.9999, 0.9999)
            is_clear = np.abs(np.diff(np.arctanh(values))) > bar * self._error
            changed = (first[1] | second[1]) & is_clear
            sides = values[:, :-1], values[:, 1:]
            yield Effect("correlation", "correlation", *sides, changed, columns=(i, j))

    def all_parameters(self, columns: Sequence[object], stride: int = 1) -> Draws:
        """Return those of every column or of every few, each as (draw, regime) or (draw,)."""
        return {
            f"{columns[j]}: {name}": values
            for j in range(0, len(columns), stride)
            for name, values in self._parameters(j).items()
        }

    def _parameters(self, j: int) -> Draws:
        draws = self.folded(j)
        found = {f"beta[{name}]": draws["beta"][..., k] for k, name in enumerate(self.names(j))}
        likelihood = likelihood_of(draws)
        names = ["slope", likelihood.shape_name] + ["sigma"] * (not likelihood.has_link)
        return found | {name: draws[name] for name in names if name in draws}
