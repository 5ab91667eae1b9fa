"""Several series whose changes fall at the same times.

Each column is a segmented regression of its own, on its own terms and on a few latent *factors*,
which carry the correlation. A factor is a segmented regression too, so a change that moves the
columns as their noise does is one change of a factor, and counts once. Columns and factors are both
*members*, and given the factors' values they are independent.

A change has a *part* for each kind of thing that it alters, and each part touches some members.
"""
