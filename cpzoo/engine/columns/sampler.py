"""Running the joint chain."""

from collections.abc import Callable

import numpy as np

from cpzoo.engine import warn_of_build
from cpzoo.engine.columns.chain import JointChain
from cpzoo.engine.columns.problem import JointPoint, JointProblem, JointTrace, joined_jointly
from cpzoo.engine.columns.start import starting_point
from cpzoo.engine.sampler import sweep_cost
from cpzoo.interrupts import heed_interrupt

#: Ctrl-C is heard after about so many seconds. Each batch costs a little for every column.
_BATCH = 0.5


def joint_cost(problem: JointProblem) -> float:
    """Return rough seconds for a sweep."""
    return sum(sweep_cost(member, problem.n) for member in problem.members)


class JointSampler:
    def __init__(
        self, problem: JointProblem, rng: np.random.Generator, point: JointPoint | None = None
    ) -> None:
        warn_of_build()
        self.problem, self.cost = problem, joint_cost(problem)
        self.chain = JointChain(problem, rng, point or starting_point(problem, rng))

    @np.errstate(all="ignore")  # uncompiled, it meets the infinities that C takes in silence
    def advance(
        self,
        draws: int,
        thin: int = 1,
        warm_up: bool = False,
        keeps_paths: bool = False,
        tell: Callable[[int], None] = lambda draws: None,
    ) -> JointTrace:
        """``tell`` hears how many more draws have been made."""
        batch, parts = max(4 // max(thin, 1), int(_BATCH / self.cost / max(thin, 1)), 1), []
        for done in range(0, draws, batch):
            heed_interrupt()
            parts.append(self.chain.run(min(batch, draws - done), thin, warm_up, keeps_paths))
            tell(len(parts[-1].what))
        return joined_jointly(parts, self.problem.n)
