"""Speed and memory beside our peers. Run `python -m benchmarks` from the checkout."""
