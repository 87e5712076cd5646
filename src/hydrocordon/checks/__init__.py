"""Judging a given set of devices. Shares no code with optimize/."""
