"""A short chain of one candidate, run on arrays without building its PyMC model."""

import numpy as np

from cpzoo.detection.candidates import Candidate
from cpzoo.detection.evidence import log_evidence
from cpzoo.detection.question import Limits, Question
from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.changepoints import placement_prior
from cpzoo.kernels.segmented.density import COUNT, FIRST_SIGMA, JUMPS, POSITION, SIGMA, WHAT, State
from cpzoo.kernels.segmented.sweep import Trace
from cpzoo.models.segmented_inputs import Inputs, what_prior
from cpzoo.programs import segmented_arrays as arrays
from cpzoo.programs.family import Draws


class Pilot:
    def __init__(
        self, candidate: Candidate, question: Question, limits: Limits, rng: np.random.Generator
    ) -> None:
        self.candidate, self._rng = candidate, rng
        self.inputs = given = Inputs(**candidate.arguments(question))
        self._data = data = {name: values for name, (values, _) in given.data().items()}
        self._data["y"] = question.y.to_numpy()
        priors, n, clock = given.prior_parameters(), len(given.y), data["clock"]
        shared = {"beta": data["design"].T, "slope": clock[None]}
        if "season" in priors:
            shared["season"] = np.cos(data["frequency"][:, None] * clock - data["phase"][:, None])
        used = [name for name in shared if name in priors]
        mean, scale = np.hstack(
            [np.reshape(np.broadcast_arrays(*priors[k]), (2, -1)) for k in used]
        )
        size = data.get("trials", data.get("exposure", 1.0)) * given.y.notna().to_numpy()
        freedom, jumps = priors.get("jump", (0, []))
        memory = np.asarray(priors.get("pacf", (0, []))[1], float)
        centre, width = priors.get("nu", priors.get("dispersion", (1, 1)))
        number = limits.prior(len(given.kinds))
        others = (
            *(jumps, [freedom] * len(jumps), what_prior(len(given.kinds))),
            *(
                priors.get("sigma", (1, 1)),
                np.column_stack([0 * memory, memory**-2]),
                (centre, width**-2),
            ),
        )
        self.problem = arrays.make_problem(
            int(data["likelihood_code"]),
            (given.y.fillna(0).to_numpy(), size),
            np.vstack([shared[name] for name in used]),
            np.array([mean, scale**-2]),
            (data["design"], clock, data["kind_code"]),
            tuple(map(np.asarray, others)),
            placement_prior(n, number, limits.min_segment),
        )
        self.start(limits.fewest)

    def start(self, fewest: int) -> None:
        self.state = arrays.start_state(self._rng, self.problem, fewest, 0.0)
        #: Whether the steps that are plain to see already fill the cap.
        self.crowded = fewest < self.problem.placement.most <= self.state.scalars[COUNT]
        self._tuning = arrays.start_tuning(self.problem, self.state)
        self.trace = arrays.empty_trace(self.state, 0, 0)

    def advance(self, draws: int, warm_up: bool = False) -> None:
        batch, parts = max(1, int(0.03 / arrays.sweep_cost(self.problem))), [self.trace]
        for done in range(0, draws, batch):
            heed_interrupt()
            parts.append(arrays.empty_trace(self.state, min(batch, draws - done), 0))
            arrays.run(self._rng, self.problem, self._tuning, self.state, warm_up, 1, parts[-1])
        if not warm_up:
            self.trace = Trace._make(map(np.concatenate, zip(*parts, strict=True)))

    def log_evidence(self) -> tuple[float, State]:
        """Of the values that the model sees; and the point at which it was found."""
        return log_evidence(self.problem, self.trace, self.state.errors)

    @property
    def number(self) -> np.ndarray:
        return self.trace.scalars[:, COUNT].astype(int)

    def draws(self) -> Draws:
        """Under the model's own names, as far as its effects need them."""
        trace, data, given = self.trace, self._data, self.inputs
        changes = trace.changes[:, : max(self.number.max(), 1)]
        used = np.arange(changes.shape[1]) < self.number[:, None]
        m = np.where(used, changes[..., POSITION], len(given.y)).astype(int)
        what = np.where(used, changes[..., WHAT], 0).astype(int)
        changed = (what[..., None] >> np.arange(len(given.kinds))) & 1
        kinds, width = len(given.jumps), given.design.shape[1]
        change = changes[..., JUMPS : JUMPS + kinds] * changed[..., :kinds]

        def accumulated(first: np.ndarray, steps: np.ndarray) -> np.ndarray:
            return np.concatenate([first[:, None], steps], axis=1).cumsum(axis=1)

        beta = accumulated(trace.beta[:, :width], change @ given.acts_on(list(given.design)))
        found = {"changepoints": m, "changed": changed, "change": change, "beta": beta}
        if given.has_trend:
            slope = accumulated(trace.beta[:, width], (change @ given.acts_on(["slope"]))[..., 0])
            lengths = np.diff(data["clock"][m - 1], prepend=0)
            beta[:, 1:, 0] += (slope[:, :-1] * lengths).cumsum(axis=1)
            found["slope"] = slope
        sigma = trace.scalars[:, FIRST_SIGMA]
        if "spread" in given.kinds:
            latest = np.maximum.accumulate(changed[..., -1] * (1 + np.arange(m.shape[1])), axis=1)
            own = np.column_stack([sigma, changes[..., SIGMA]])
            sigma = np.column_stack([sigma, np.take_along_axis(own, latest, axis=1)])
        return data | found | {"sigma": sigma, "pacf": trace.pacf}
