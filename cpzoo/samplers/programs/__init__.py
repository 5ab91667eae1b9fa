"""Programs: the kernels' compiled chains, each bound to the data and priors of a PyMC model."""
