"""Which observations a changepoint variable acts on, and what it is set against for each."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cpzoo.distributions.introspect import children, evaluate
from cpzoo.kernels.jit import Flags, Floats
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.probing import SEVERAL, differ, nudged, owners
from cpzoo.programs.switchpoints import meetings
from cpzoo.results.own.graph import ModelGraph

#: A position beyond any series, at which even a smooth change has no effect.
FAR = 10**9


class Reach:
    """All of one variable's sets of changes. A *cell* is a place in `ModelGraph.cells`."""

    def __init__(self, graph: ModelGraph, sets: list[Locations]) -> None:
        self.graph, self.sets = graph, sets
        self._terms = graph.function([graph.log_terms[part] for part in graph.parts])
        self.meetings = meetings(graph.model, sets[0].rv)
        self.arrays = evaluate([meeting.array for meeting in self.meetings]) or []
        self.results = graph.function([meeting.result for meeting in self.meetings])
        #: For each set, the cells whose log likelihood it affects.
        self.reached = {each.group: differ(*map(self.terms, self.ends(each))) for each in sets}
        self.disjoint = (
            len(sets) > 1 and np.sum([*self.reached.values()], axis=0).max(initial=0) < 2
        )

    def terms(self, point: Point) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return self.graph.cells(self._terms(point))
        except IndexError:  # a lookup by a position that the prior rules out
            return self.graph.cells(np.nan for _ in self.graph.parts)

    def at(self, locations: Locations, position: int) -> Point:
        """A draw, with a single change at that position."""
        return locations.write(self.graph.first, locations.slots([position]))

    @cached_property
    def goes_far(self) -> bool:
        """Whether the observations make sense with changes beyond their range. They do not if they
        look something up by a change's position."""
        try:
            with np.errstate(all="ignore"):
                for position in (-FAR, FAR):
                    self._terms(self._everywhere(position))
        except IndexError:
            return False
        return bool(self.meetings)

    def _everywhere(self, position: int) -> Point:
        first, key = self.graph.first, self.sets[0].key
        return first | {key: np.full_like(first[key], position)}

    def ends(self, locations: Locations) -> tuple[Point, Point]:
        """Draws in which all of the series comes after the changes, and before them."""
        early, late = (-FAR, FAR) if self.goes_far else (0, locations.prior.n)
        first, slots = self.graph.first, 0 * locations.slots([])
        return locations.write(first, slots + early), locations.write(first, slots + late)

    @cached_property
    def against(self) -> list[Floats | None]:
        """For each meeting, the entry of its array that each cell depends on, or NaN. None if a
        cell depends on several, as it does through a running sum."""
        graph = self.graph
        stand_ins = {m.result: m.result.type(f"meeting {i}") for i, m in enumerate(self.meetings)}
        graphs = graph.log_terms_with(stand_ins)
        function = graph.function([graphs[part] for part in graph.parts], more=stand_ins)
        names = [each.name for each in stand_ins.values()]
        point = graph.first | dict(zip(names, self.results(graph.first), strict=True))
        base, found = graph.cells(function(point)), []
        ends = [self.results(self._everywhere(end)) for end in (-FAR, FAR)]
        for name, array, *extremes in zip(names, self.arrays, *ends, strict=True):

            def changed(
                chosen: Flags,
                name: str = name,
                shape: tuple = array.shape,
                extremes: list = extremes,
            ) -> Flags:
                moved = ({name: np.where(chosen.reshape(shape), e, point[name])} for e in extremes)
                return np.any([differ(graph.cells(function(point | m)), base) for m in moved], 0)

            entries = owners(changed, array.size)
            known = np.where(entries >= 0, array.ravel()[entries.clip(0)], np.nan)
            found.append(None if (entries == SEVERAL).any() else self._filled(known, array.ravel()))
        return found

    def _filled(self, known: Floats, array: Floats) -> Floats:
        """Another change may hide some rows from this one. If the others follow the array along an
        axis, so do those."""
        for cells in self.graph.response_cells():
            seen = ~np.isnan(known[cells])
            for axis in [
                a for a, size in enumerate(cells.shape) if size == len(array) and seen.any()
            ]:
                whole = array[np.indices(cells.shape)[axis]]
                if np.array_equal(whole[seen], known[cells][seen]):
                    known[cells] = whole
        return known

    def through_a_path(self, n: int) -> Callable[[int], Floats] | None:
        """If the changes act on a latent path of that length: the cells' terms, with the path
        disturbed from a given site on."""
        first, model = self.graph.first, self.graph.model
        latent = [rv for rv in children(model, self.sets[0].rv) if rv in model.free_RVs]
        paths = [
            rv.name for rv in latent if rv.dtype.startswith("float") and n in first[rv.name].shape
        ]
        if not paths:
            return None
        shape = first[paths[0]].shape
        sites = np.indices(shape)[shape.index(n)].ravel()
        return lambda m: self.terms(nudged(first, paths[0], np.flatnonzero(sites >= m)))
