"""Independent draws from a conjugate model, laid out as chains."""

from pymc.util import get_random_generator

from cpzoo._compat import Result
from cpzoo.data.types import RandomSeed
from cpzoo.inference.compiled import FIRST_DRAWS
from cpzoo.inference.progress import progress_bar, reporting
from cpzoo.inference.store import Store, approximate_attrs
from cpzoo.programs import thinned
from cpzoo.programs.base import Values
from cpzoo.programs.conjugate import ConjugateProgram


def sample_independent(
    program: ConjugateProgram,
    chains: int,
    draws: int | None,
    random_seed: RandomSeed,
    progressbar: bool,
    approximate: bool = False,
) -> Result:
    # Of 2,500 independent draws, any probability has an error of at most 0.01.
    draws = draws or max(FIRST_DRAWS, -(-2500 // chains))
    rng = get_random_generator(random_seed)
    if approximate:
        with progress_bar(progressbar) as bar:
            task = bar.add_task("Starting", total=1)
            values, evidence = thinned.draw_thinned(
                program,
                rng,
                chains * draws,
                lambda text, share: bar.update(task, description=text, completed=share),
            )
        attrs = {"log_evidence": evidence, **approximate_attrs(thinned.NOTE)}
        return as_chains(program, values, chains, attrs)
    with reporting([program.segmentation], progressbar):
        values = program.draw(rng, chains * draws)
    return as_chains(program, values, chains, {"log_evidence": program.number()[1]})


def as_chains(program: ConjugateProgram, values: Values, chains: int, attrs: dict) -> Result:
    store = Store(program.model, chains, len(values["changepoints"]) // chains)
    store.append(
        [({name: v[chain::chains] for name, v in values.items()}, {}) for chain in range(chains)]
    )
    return store.result({"method": "independent", **attrs})
