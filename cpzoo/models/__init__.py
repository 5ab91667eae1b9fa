"""The zoo. Each function returns an ordinary `pm.Model`."""

from cpzoo.models.latent_poisson import latent_poisson

__all__ = ["latent_poisson"]
