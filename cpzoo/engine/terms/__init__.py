"""The terms of the predictor, a file each: its columns, its default prior, and its effect."""
