"""The segmented regression, a value at a time.

A Kalman filter follows each column as if nothing changed. A step or a bend that began at some time
would leave a known trace in the filter's prediction errors, so two running sums give its evidence
(Willsky and Jones, "A generalized likelihood ratio approach to the detection and estimation of
jumps in linear systems"). `tracker` does that for one column and `listener` weighs the starts for
all. Between their runs, `learning` refits the noise and `adoption` takes a sure change in.
"""
