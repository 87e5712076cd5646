"""Concentrations, for measuring harm: a linear record of EPANET's routing, played back for many events at once.

`sightings.py` is the way in. `record.py` and `routing.py` make the record, once for each loading. `playback.py` takes
a `block.py` of 64 events through it, and `plumes.py` does each quality step with the vectors of `lanes.py`.
"""
