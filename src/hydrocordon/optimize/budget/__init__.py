"""The least risk for a budget: an exact program where it can close, and an anytime search beside it.

Start at `search`, which hands each budget to `run`. That has three things work together:

- Simulated annealing finds designs. `cooling` drives the compiled loop of `anneal`. It tries the `moves` and
  estimates each on a `sample` of events, and `score` checks the promising designs on all events.
- The `relaxation` gives a bound, and shows the annealing where to look. Its compiled parts are `races` and `tangents`.
- The exact `program` proves small cases.

`sequential` and `baseline` choose sensors first and valves second, for comparison.
"""
