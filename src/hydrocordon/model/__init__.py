"""The network, the problem and the answer as frozen data in SI units, and the checks that make them."""
