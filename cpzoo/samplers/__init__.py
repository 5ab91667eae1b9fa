"""PyMC step methods for changepoint models. `steps` picks them for a model."""

from cpzoo.samplers.ar1_gibbs import AR1Gibbs
from cpzoo.samplers.automatic_generic import AutomaticGeneric
from cpzoo.samplers.birth_death_move import BirthDeathMove
from cpzoo.samplers.changepoint_gibbs import ChangepointGibbs
from cpzoo.samplers.changepoint_metropolis import ChangepointMetropolis
from cpzoo.samplers.collapsed_changepoints import CollapsedChangepoints
from cpzoo.samplers.embedded_hmm import EmbeddedHMM
from cpzoo.samplers.forward_backward import ForwardBackward
from cpzoo.samplers.laplace_birth_death import LaplaceBirthDeath
from cpzoo.samplers.latent_ar1_metropolis import LatentAR1Metropolis
from cpzoo.samplers.latent_block_metropolis import LatentBlockMetropolis
from cpzoo.samplers.moment_matched_switch import MomentMatchedSwitch
from cpzoo.samplers.multipath_gibbs import MultipathGibbs
from cpzoo.samplers.plan import steps
from cpzoo.samplers.regime_random_walk import RegimeRandomWalk

__all__ = [
    "AR1Gibbs",
    "AutomaticGeneric",
    "BirthDeathMove",
    "ChangepointGibbs",
    "ChangepointMetropolis",
    "CollapsedChangepoints",
    "EmbeddedHMM",
    "ForwardBackward",
    "LaplaceBirthDeath",
    "LatentAR1Metropolis",
    "LatentBlockMetropolis",
    "MomentMatchedSwitch",
    "MultipathGibbs",
    "RegimeRandomWalk",
    "steps",
]
