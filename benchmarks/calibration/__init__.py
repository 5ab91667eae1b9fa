"""Simulation-based calibration of every model's default sampler.

Draw parameters from the prior and a series given them, and fit it. If the sampler is right, the
true value is one more draw from the posterior, so its rank among the draws is uniform (Talts et
al., "Validating Bayesian inference algorithms with simulation-based calibration").
"""
