"""Frozen, checked data in SI units. Nothing here reads or writes a file."""
