"""Three ranges of environment seeds that never meet."""

FIRST_EVALUATION_SEED = 0  # Reported figures.
FIRST_VALIDATION_SEED = 1_000_000  # Tuning and the choice of a checkpoint.
FIRST_TRAINING_SEED = 2**40
