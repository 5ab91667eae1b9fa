"""An approximate sampler of the segmented regression, whose sweeps do not grow with the series."""
