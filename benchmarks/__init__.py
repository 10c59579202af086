"""Speed and quality measurements. Run `python -m benchmarks` from the checkout."""
