"""One run: the checks before it, and its stages."""
