"""Real water in exact arithmetic, as plugs that are dirty or clean. It imports nothing of the product."""

from bisect import bisect_right
from fractions import Fraction
from math import inf


def real_arrivals(links, times, source, start, until, pulse=inf, number=Fraction, enough=None):
    """How soon real water first makes each node dirty. All pipes move on together, from each change to the next.

    `enough` is given the arrivals so far and the time, and may return an earlier `until`.
    """
    pipes = [[[number(volume), False]] if volume else [] for _, _, volume, _ in links]
    arrivals, time = {source: number(start)}, number(start)
    nodes = {source, *(node for link in links for node in link[:2])}
    while time <= until and time < times[-1] and len(arrivals) < len(nodes):
        step = bisect_right(times, time) - 1
        moving = [
            (pipe, first, second, rate, 1) if rate > 0 else (pipe, second, first, -rate, -1)
            for pipe, (first, second, _, rates) in zip(pipes, links, strict=True)
            if (rate := number(rates[step]))
        ]
        dirty = {source} if time < start + pulse else set()
        dirty |= {head for pipe, _, head, _, sign in moving if pipe and pipe[-1 if sign > 0 else 0][1]}
        for _ in links:
            dirty |= {head for pipe, tail, head, _, _ in moving if not pipe and tail in dirty}
        arrivals = dict.fromkeys(dirty, time) | arrivals
        if enough:
            until = min(until, enough(arrivals, time))
        ends = [times[step + 1], *([start + pulse] if time < start + pulse else [])]
        ends += [time + pipe[-1 if sign > 0 else 0][0] / rate for pipe, _, _, rate, sign in moving if pipe]
        lasted = min(ends) - time
        for pipe, tail, _, rate, sign in moving:
            if pipe:
                pipe[:] = pipe[::sign]
                pipe[-1][0] -= rate * lasted
                if pipe[0][1] == (tail in dirty):
                    pipe[0][0] += rate * lasted
                else:
                    pipe.insert(0, [rate * lasted, tail in dirty])
                pipe[:] = [parcel for parcel in pipe if parcel[0] > 1e-9][::sign]
        time += lasted
    return {node: time - start for node, time in arrivals.items()}
