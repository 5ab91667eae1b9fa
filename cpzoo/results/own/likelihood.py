"""What evaluating a likelihood shows of the parameters that enter it along with the changes."""

from collections import Counter
from itertools import islice, product

import numpy as np

from cpzoo.distributions.introspect import children, inputs_of, parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.jit import Flags, Ints
from cpzoo.programs.batch import Batch
from cpzoo.programs.model_data import Point
from cpzoo.programs.probing import SEVERAL, Probe, differ, nudged
from cpzoo.results.own.description import FOREIGN, SHARED, layout
from cpzoo.results.own.graph import ModelGraph
from cpzoo.results.own.reach import FAR
from cpzoo.results.own.series import Series

#: For each parameter, the first regime in which each of its elements is in use.
Regimes = dict[str, Ints]
#: What a parameter's later regimes are measured from: a parameter's name, a number or nothing.
Baselines = dict[str, str | float | None]
_DRAWS, _AGREEING, _MOST_TRIALS = 9, 7, 256


class Likelihood(Probe):
    """The terms that some sets of changes enter, with a change in and out of force."""

    def __init__(self, graph: ModelGraph, series: list[Series], free: list[str]) -> None:
        self.graph, self.series = graph, series
        self.batch = batch = Batch([each.locations for each in series])
        users = children(graph.model, batch.rv)
        super().__init__([graph.function([graph.log_terms[user]]) for user in users], graph.first)
        self.names = [
            rv.name for rv in parents(graph.model, inputs_of(graph.model, users)) if rv.name in free
        ]
        self.point, self.clear = graph.first, True
        found = batch.groups_of(self, self.point)
        self.groups = found if batch.size > 1 else 0 * found
        if (self.groups == SEVERAL).any():
            raise UnsupportedModelError("its groups are tied")
        #: The terms that show what the first change does, and the slots without and with it.
        self.rows, self.placements = np.zeros(len(found), bool), [self._spaced(0), self._spaced(0)]

    def _spaced(self, changes: int) -> Ints:
        slots = self.batch.sets[0].spaced(changes)
        return np.where((slots == self.batch.prior.n) & self.series[0].reach.goes_far, FAR, slots)

    def _matters(self, name: str, slices: Ints, points: list[Point], rows: Flags) -> Flags:
        """(element, point, group)."""
        bases = [self(each) for each in points]
        changed = np.array(
            [
                [
                    differ(self(nudged(p, name, i)), b) & rows
                    for p, b in zip(points, bases, strict=True)
                ]
                for i in slices.T
            ]
        )
        self.rows |= changed.any(axis=(0, 1))
        found = np.zeros((*changed.shape[:2], self.batch.size), dtype=bool)
        element, point, term = np.nonzero(changed & (self.groups >= 0))
        found[element, point, self.groups[term]] = True
        return found

    def regimes(self) -> list[Regimes]:
        """For each group: the fewest changes at which each element matters."""
        batch, most = self.batch, self.batch.prior.most
        placements = [*map(self._spaced, range(most + 1)), batch.all_in(most)]
        self.placements = [placements[0], placements[min(most, 1)]]
        points = [batch.write(self.point, each) for each in placements]
        moves = np.any([differ(self(each), self(points[0])) for each in points], axis=0) | (
            most == 0
        )
        found: list[Regimes] = [{} for _ in batch.sets]
        for name in self.names:
            slices = batch.elements(self, self.point, name, self.groups)
            slices = np.arange(self.point[name].size)[None] if slices is None else slices
            matters = self._matters(name, slices, points, moves)
            first, ever = matters[:, :-1].argmax(axis=1), matters[:, :-1].any(axis=1)
            varies = (ever & ((first > 0) | ~matters[:, -1])).any(axis=0)
            own = np.where(ever, np.where(varies, first, SHARED), FOREIGN)
            for group, regimes in enumerate(found):
                regimes[name] = np.full(self.point[name].shape, FOREIGN)
                regimes[name].flat[slices[group % len(slices)]] = own[:, group]
        return found

    def local_regimes(self) -> list[Regimes]:
        """One switchpoint among several: its regimes are those on either side of it, which depends
        on where the others are. So they are read at posterior draws, most of which must agree."""
        chosen = np.linspace(0, self.graph.size - 1, _DRAWS).astype(int)
        found = [self._around(self.graph.point(draw)) for draw in chosen]
        keys = [repr({name: each.tolist() for name, each in regimes.items()}) for regimes in found]
        key, times = Counter(keys).most_common(1)[0]
        regimes = self._around(self.graph.point(chosen[keys.index(key)]))
        self.clear = times >= _AGREEING and bool(self.rows.any())
        return [regimes if self.clear else {k: 0 * v + SHARED for k, v in regimes.items()}]

    def _around(self, point: Point) -> Regimes:
        batch, now = self.batch, self.batch.read(point)[0]
        none = self(batch.write(point, self._spaced(0)))
        for power in range(batch.prior.n.bit_length()):
            self.placements = [now + 2**power, now - 2**power // 2]
            late, early = points = [batch.write(point, each) for each in self.placements]
            # The rows that the switchpoint has just passed, and not those that it bends further on.
            rows = differ(self(early), self(late)) & ~differ(self(late), none)
            if rows.any():
                break
        self.point, self.rows, found = point, rows & False, {}
        for name in self.names:
            before, after = self._matters(name, np.arange(point[name].size)[None], points, rows)[
                ..., 0
            ].T
            own = np.select([before & after, before, after], [SHARED, 0, 1], FOREIGN)
            found[name] = own.reshape(point[name].shape)
        return found

    def baselines(self, found: list[Regimes]) -> tuple[list[Baselines], Point | None]:
        """A parameter's baseline is the value at which its change vanishes: its own earlier value,
        that of a parameter which it replaces, or 0 or 1 if it is itself a jump or a ratio.

        Also returns the point at which the first change has vanished.
        """
        draws, most = self.graph.draws, self.batch.prior.most
        layouts = [{k: layout(draws[k], regimes[k], most) for k in self.names} for regimes in found]
        options = {k: self._options(layouts[0], k) for k in self.names if _with(layouts[0][k], 1)}
        choices = sorted(islice(product(*map(range, map(len, options.values()))), 50_000), key=sum)
        for choice in choices[:_MOST_TRIALS] if options and self.rows.any() else ():
            chosen = {k: each[i] for (k, each), i in zip(options.items(), choice, strict=True)}
            if self._undone(layouts, chosen) is None:
                continue
            # Once a jump is 0, any value will do for its width. Such a parameter has no baseline.
            rests = {key: {k: v for k, v in chosen.items() if k != key} for key in chosen}
            needed = {k: chosen[k] for k in chosen if self._undone(layouts, rests[k]) is None}
            if (undone := self._undone(layouts, needed)) is None:
                break
            for own, named in zip(layouts, undone[0], strict=True):
                idle = [name for k in chosen for name, at in own[k].items() if 0 not in at]
                named |= {name: None for name in idle if name not in named}
            return undone
        return [{} for _ in found], None

    def _undone(
        self, layouts: list[dict], chosen: dict[str, str | float]
    ) -> tuple[list[Baselines], Point] | None:
        """The baselines and the point that this choice gives, if the change vanishes there."""
        point = self.point | {k: np.array(self.point[k]) for k in chosen}
        baselines: list[Baselines] = [{} for _ in layouts]
        for own, named in zip(layouts, baselines, strict=True):
            for key, source in chosen.items():
                named |= self._undo(point, own, key, source)
        without, within = (self(self.batch.write(point, at))[self.rows] for at in self.placements)
        same = np.isfinite(without).all() and np.allclose(without, within, rtol=1e-11, atol=1e-12)
        return (baselines, point) if same else None

    @staticmethod
    def _options(layouts: dict, key: str) -> list[str | float]:
        later = _with(layouts[key], 1)
        same = [key] * all(0 in layouts[key][name] for name in later)
        others = [
            k for k, each in layouts.items() if not _with(each, 1) and len(each) == len(later)
        ]
        return [*same, 0.0, *others, 1.0]

    def _undo(self, point: Point, layouts: dict, key: str, source: str | float) -> Baselines:
        later = _with(layouts[key], 1)
        if not isinstance(source, str):
            for name in later:
                point[key][layouts[key][name][1]] = source
            return dict.fromkeys(later, source)
        earlier = later if source == key else list(layouts[source])
        for name, other in zip(later, earlier, strict=False):
            places = layouts[source][other]
            point[key][layouts[key][name][1]] = self.point[source][places[min(places)]]
        return dict(zip(later, earlier, strict=False))


def _with(places: dict[str, dict], regime: int) -> list[str]:
    return [name for name, each in places.items() if regime in each]
