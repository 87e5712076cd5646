"""Choosing devices. Nothing here is trusted: checks/ checks every result."""
