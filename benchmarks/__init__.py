"""Speed and memory on simulated plants, beside two baselines. Run `python -m benchmarks`."""
