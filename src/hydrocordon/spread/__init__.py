"""How contaminant moves through a network: where an event goes, and when.

Four pieces of code move it, because they answer different questions. Choose by what will rest on the answer.

`water/` is for every guarantee: alarms, cordons, and the time to spare.
    It follows the sharp edges of one plume through EPANET's flows, with no time steps. Clean water flushes a junction,
    and reversed flow carries a plug back. Its times are exact, except that with a sensor's limit an alarm may be late.
    Call `Events.trace`. Starts at every second are too many to trace, so `Events.deciding` (`starts.py`, `halving.py`)
    first finds the few that stand for all.

`front.py` is for what a source reaches with nothing shut, and for quick estimates.
    It is Dijkstra's algorithm in the same flows, as if no node were ever flushed. That is several times quicker, and
    it can reach too much and too soon, but never too little. So it must not time an alarm that a promise rests on.
    Call `Events.reach` (`reach.py`), or `Events.fronts` for an estimate. `timeline.py` also runs it backwards in time.

`transport/` is for harm: the mass and volume drunk, the pipe fouled, and the people made ill.
    It carries concentrations in quality steps, as EPANET does, for 64 events at once. Steps smear an edge, so no
    cordon rests on it. Call `Transport.follow` in `transport/sightings.py`.

`hops.py` is for the paper's cases, and for asking which nodes are neighbours.
    It counts links in the flows of time 0. It knows no minutes, and is not safe where flows reverse.

The replay uses none of these to move its tracer. It has its own transport in the `epanet` package, so that it is an
independent check.

Start reading at `events.py`, through which other packages use the first two. The remaining files are shared parts.
"""
