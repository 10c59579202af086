"""The source paper's experiments, figures and claims."""
