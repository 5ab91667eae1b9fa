"""The compiled sampler of the segmented regression."""
