"""Choosing devices. Nothing here is trusted: assess/ checks every result."""
