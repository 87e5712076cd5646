"""Sensors alone, for the least harm: from a table of what each event costs if each site gives its alarm."""
