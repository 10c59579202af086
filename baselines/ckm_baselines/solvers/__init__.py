"""The paper's optimisation problems, as functions over arrays."""
