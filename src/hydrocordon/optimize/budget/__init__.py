"""The least risk for a budget: an exact program where it can close, and an anytime search beside it."""
