"""Help during an incident: from readings to suspects, and from those to samples, warnings and valves.

`series.py` sorts the log by node. `likelihood.py` says how well an arrival time fits one node's readings, and
`suspects.py` weighs every source and start by that. `plumes.py` follows a sample of those events forwards, and the
rest is read from that sample. `advice.py` puts it together. docs/incident.md has the method.
"""
