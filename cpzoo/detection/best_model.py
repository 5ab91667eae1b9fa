"""The PyMC model behind an answer, and its draws. Few callers look at them, so they wait."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpzoo.detection.candidates import Arguments
from cpzoo.engine.point import Point
from cpzoo.interrupts import interruptible
from cpzoo.results.summary import Pending

if TYPE_CHECKING:
    import pymc as pm

    from cpzoo._compat import Result
    from cpzoo.engine.problem import Design
    from cpzoo.programs.base import Program


@dataclass(frozen=True, kw_only=True)
class Length:
    """As for `cpzoo.fit`."""

    method: str = "auto"
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    cores: int = 1
    thin: int | None = None


@dataclass(kw_only=True)
class _Deferred(Pending):
    min_segment: int
    number: np.ndarray
    length: Length
    seed: np.random.SeedSequence

    def _build(self) -> "pm.Model":
        raise NotImplementedError

    def _program(self) -> "Program":
        raise NotImplementedError

    @cached_property
    def model(self) -> "pm.Model":
        return self._build()

    @cached_property
    @interruptible()
    def idata(self) -> "Result":
        """They are of a model of their own, since the caller may have altered ``model`` by now."""
        from cpzoo.inference.compiled import sample_compiled

        program, length = self._program(), self.length
        return sample_compiled(
            program,
            [
                np.random.default_rng([*self.seed.generate_state(4), i])
                for i in range(length.chains)
            ],
            length.cores,
            False,
            draws=length.draws or program.glimpse,
            tune=min(program.tune, 120, 2 * program.glimpse)
            if length.tune is None
            else length.tune,
            thin=length.thin,
            method=length.method,
            checked=False,
        )[0]


@dataclass(kw_only=True)
class BestModel(_Deferred):
    """The chains start from ``near``, whose columns and kinds are those of the search's design."""

    arguments: Arguments
    near: Point
    labels: list[str]
    kinds: list[str]
    jumps: list[str]
    is_binned: bool

    def _build(self) -> "pm.Model":
        from cpzoo.models import segmented

        return segmented(**self.arguments, min_segment=self.min_segment, number=self.number)

    def _start_in(self, design: "Design") -> Point:
        near, places = self.near, [self.kinds.index(kind) for kind in design.kinds]
        beta = dict(zip(self.labels, near.beta, strict=True))
        return near._replace(
            what=(near.what[:, None] >> np.array(places) & 1) @ 2 ** np.arange(len(places)),
            jump=near.jump[:, [self.jumps.index(design.labels[j]) for j in design.changing]],
            beta=np.array([beta.get(label, 0.0) for label in design.labels]),
            stage=np.zeros(len(design.terms), np.intp),
        )

    def _program(self) -> "Program":
        from cpzoo.programs.segmented import SegmentedProgram

        exact = SegmentedProgram(self._build())
        exact.near = self._start_in(exact.problem.design)
        return exact.approximation() if self.is_binned else exact


@dataclass(kw_only=True)
class BestJointModel(_Deferred):
    """Each column has the terms and the memory that it most often had."""

    y: pd.DataFrame
    arguments: list[Arguments]
    vary: list[str]
    factors: int

    def _build(self) -> "pm.Model":
        from cpzoo.models import segmented

        by_column: dict = {
            key: {name: each[key] for name, each in zip(self.y, self.arguments, strict=True)}  # type: ignore[literal-required]
            for key in self.arguments[0].keys() - {"y", "smoothing", "errors", "along"}
        }
        for name, own in by_column["vary"].items():
            own = [kind for kind in self.vary if kind in own or kind == "correlation"]
            by_column["vary"][name] = own
        limits: dict = {"min_segment": self.min_segment, "number": self.number}
        return segmented(self.y, factors=self.factors, **by_column, **limits)

    def _program(self) -> "Program":
        from cpzoo.programs.columns import ColumnsProgram

        return ColumnsProgram(self._build())
