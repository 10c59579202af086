"""Three ranges of environment seeds that never meet."""

import hashlib

FIRST_EVALUATION_SEED = 0  # Reported figures.
FIRST_VALIDATION_SEED = 1_000_000  # Tuning and the choice of a checkpoint.
FIRST_TRAINING_SEED = 2**40


def policy_seed(seed: int) -> int:
    """What a policy's `reset` gets for an episode. It is repeatable, and in none of the ranges above.

    Handed the environment's seed, a policy that resets a simulator of its own would draw the true map.
    """
    return 2**31 + int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:4]) // 2
