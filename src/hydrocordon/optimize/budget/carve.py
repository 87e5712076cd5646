"""The search's one way to place valves: the cheapest cut around some nodes, within a ball that holds them.

A single valve rarely changes a cordon in a looped network, so valves always come as a whole cut.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.budget.estimate import Pipes
from hydrocordon.spread.compiled import inner, whole

OUTSIDE, BALL, CORE, CARVED = range(4)
_SLACK = 1e-9


class Ball(NamedTuple):
    """Working memory. `role` is OUTSIDE and `flow` is 0 everywhere between moves."""

    role: Ints
    members: Ints
    flow: Floats
    queue: Ints
    came_by: Ints


def make_ball(pipes: Pipes) -> Ball:
    nodes = len(pipes.weight)
    return Ball(
        np.zeros(nodes, np.uint8),
        np.zeros(nodes, np.uint32),
        np.zeros(len(pipes.start)),
        np.zeros(nodes, np.uint32),
        np.full(nodes, -1, np.int64),
    )


@inner
def uniform() -> float:
    """Compiled once here, and not into every caller."""
    return np.random.random()


@inner
def grow(pipes: Pipes, shut: Mask, ball: Ball, size: int, target: int, role: int) -> int:
    """Add neighbours of the first `size` members until there are about `target`. Returns how many there are."""
    members, at = ball.members, 0
    while at < size < target:
        # Some disorder gives the same start many shapes.
        pick = at + int((size - at) * uniform() * uniform())
        members[at], members[pick] = members[pick], members[at]
        node = members[at]
        for arc in range(pipes.first[node], pipes.first[node + 1]):
            if ball.role[pipes.other[arc]] == OUTSIDE and not shut[pipes.link[arc]]:
                ball.role[pipes.other[arc]], members[size] = role, pipes.other[arc]
                size += 1
        at += 1
    return size


@inner
def cheapest_cut(pipes: Pipes, shut: Mask, price: Floats, ball: Ball, size: int, most: float) -> bool:
    """Mark as CARVED the core's side of the cheapest cut between it and the outside, if that costs at most `most`.

    Augmenting paths suit this: the ball is small, and an affordable cut has few links.
    """
    role, flow, queue, came_by = ball.role, ball.flow, ball.queue, ball.came_by
    total, root = 0.0, len(flow)
    while True:
        reached, at, exit_from, exit_by = 0, 0, -1, -1
        for place in range(size):
            member = ball.members[place]
            if role[member] == CORE:
                came_by[member], queue[reached] = root, member
                reached += 1
        while at < reached and exit_by < 0:
            node = queue[at]
            at += 1
            for arc in range(pipes.first[node], pipes.first[node + 1]):
                link, other = pipes.link[arc], pipes.other[arc]
                used = flow[link] if pipes.start[link] == node else -flow[link]
                if came_by[other] >= 0 or shut[link] or price[link] - used <= _SLACK:
                    continue
                if role[other] == OUTSIDE:
                    exit_from, exit_by = whole(node), whole(link)
                    break
                came_by[other], queue[reached] = link, other
                reached += 1
        push = most + 1.0
        for pushing in range(2):
            tail, way = exit_from, exit_by
            while 0 <= way < root:
                sign = 1.0 if pipes.start[way] == tail else -1.0
                if pushing:
                    flow[way] += sign * push
                else:
                    push = min(push, price[way] - sign * flow[way])
                way = came_by[tail]
                if way < root:
                    tail = whole(pipes.start[way]) + whole(pipes.end[way]) - tail
        for place in range(reached):
            came_by[queue[place]] = -1
            if exit_by < 0:
                role[queue[place]] = CARVED
        total += push
        if exit_by < 0 or total > most + _SLACK:
            return exit_by < 0


@inner
def clear(pipes: Pipes, ball: Ball, size: int) -> None:
    for at in range(size):
        node = ball.members[at]
        ball.role[node] = OUTSIDE
        for arc in range(pipes.first[node], pipes.first[node + 1]):
            ball.flow[pipes.link[arc]] = 0.0
