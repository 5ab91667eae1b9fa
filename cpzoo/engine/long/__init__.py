"""Finding the bins on which a long series is sampled."""
