"""Arrival times: where an event goes, and when."""
