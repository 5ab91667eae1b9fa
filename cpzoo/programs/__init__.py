"""The compiled samplers, each bound to the data and priors of its model."""
