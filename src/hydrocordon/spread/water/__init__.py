"""Real water: the sharp edges of one plume, followed from pipe to pipe with no quality steps.

`event.py` is the way in, and `follow.py` has the main loop. `nodes.py`, `pipes.py` and `tanks.py` say what each part
of the network does with an edge. They read a `Pipework`, which never changes, and write a `Plume`.
"""
