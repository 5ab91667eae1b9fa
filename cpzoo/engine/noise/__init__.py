"""What lies between the predictor and the values: the errors' spread, shape and memory."""
