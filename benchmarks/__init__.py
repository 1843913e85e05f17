"""Speed as ratios to other tools: `make benchmark`, or `python -m benchmarks NAME...`."""
