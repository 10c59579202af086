"""The estimator `skyline`: it infers where each mast is in sight, and predicts with the radio model."""
