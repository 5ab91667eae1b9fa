"""Independent draws from a conjugate model, laid out as chains."""

from pymc.util import get_random_generator

from cpzoo._compat import Result
from cpzoo.data.types import RandomSeed
from cpzoo.inference.compiled import FIRST_DRAWS
from cpzoo.inference.progress import reporting
from cpzoo.inference.store import Store
from cpzoo.programs.base import Values
from cpzoo.programs.conjugate import ConjugateProgram


def sample_independent(
    program: ConjugateProgram,
    chains: int,
    draws: int | None,
    random_seed: RandomSeed,
    progressbar: bool,
) -> Result:
    # Of 2,500 independent draws, any probability has an error of at most 0.01.
    draws = draws or max(FIRST_DRAWS, -(-2500 // chains))
    with reporting([program.segmentation], progressbar):
        values = program.draw(get_random_generator(random_seed), chains * draws)
    return as_chains(program, values, chains, {"log_evidence": program.number()[1]})


def as_chains(program: ConjugateProgram, values: Values, chains: int, attrs: dict) -> Result:
    store = Store(program.model, chains, len(values["changepoints"]) // chains)
    store.append(
        [({name: v[chain::chains] for name, v in values.items()}, {}) for chain in range(chains)]
    )
    return store.result({"method": "independent", **attrs})
