"""The product beside its peers. Run `python -m benchmarks --help` in a clone with the dev extra, on Linux or macOS."""
