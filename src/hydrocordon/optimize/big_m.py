"""The paper's own matrices, to be read beside its section 3. They are the reference for the compact model.

x: sensors. y: 1 on the demand (clean) side. z: actuators (valves). w: 1 on the demand side, M on the other.
a (case 2): the furthest sensor's distance. d (case 3): M minus a source's distance to detection.
v (case 3): 1 for a sensor that is not its source's nearest.

Three places follow the paper's worked examples and results rather than its text: the linking block is
[J -I]; a both-ways cut adds [-J -I]; and "+ 1" makes an inequality strict where the paper adds a/M.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats, mask_of
from hydrocordon.basics.errors import InputError
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.optimize.cheapest import cheapest
from hydrocordon.optimize.formulation import Outcome
from hydrocordon.optimize.highs import Clock, Program
from hydrocordon.optimize.paper import detection_sets
from hydrocordon.spread.hops import Digraph

# One block row of A [x y z ...] <= b: its blocks by variable, and b.
Rows = tuple[Mapping[str, sparse.sparray], Floats | float]
_MOST_PAIRS = 5_000_000  # sources x nodes


def solve_big_m(study: Study[PaperCase], graph: Digraph, cut: Digraph, clock: Clock) -> Outcome:
    case, N, E, V = study.question.case, study.network.nodes, study.network.links, len(study.sources)
    if V * N > _MOST_PAIRS:
        raise InputError(f"{V:,} sources on {N:,} nodes are too many for --formulation big-m. Drop that option.")
    D = np.array([graph.hops(np.array([source])) for source in study.sources])
    # The least M that exceeds every distance by two; a larger one only strains the solver's tolerances.
    M = D[np.isfinite(D)].max() + 2
    D[np.isinf(D)] = M

    dirty = mask_of(study.sources, N) | study.buffer
    # name: (cost, lower, upper, integer). The bounds on y are the paper's A_eq2 and b_eq2.
    variables: dict[str, tuple[Any, Any, Any, bool]] = {
        "x": (study.sensors.cost, study.sensors.fixed, study.sensors.permitted, True),
        "y": (np.zeros(N), study.consumers, ~dirty, True),
        "z": (study.valves.cost, study.valves.fixed, study.valves.permitted, True),
    }
    blocks = [_detection(study, graph), _linking(cut, E)]
    if case != 1:
        variables["w"] = (np.zeros(N), np.ones(N), np.full(N, M), False)
        blocks += _transform(N, M)
    if case == 2:
        variables["a"] = (np.zeros(1), np.zeros(1), np.full(1, M), False)
        blocks += _all_at_once(D.min(axis=0), M)
    if case == 3:
        variables["d"] = (np.zeros(V), np.zeros(V), np.full(V, M), False)
        variables["v"] = (np.zeros(V * N), np.zeros(V * N), np.ones(V * N), True)
        blocks += _one_at_a_time(D, M, study.redundancy)

    A = sparse.block_array([[row.get(name) for name in variables] for row, _ in blocks], format="csr")
    b = np.concatenate([np.broadcast_to(side, next(iter(row.values())).shape[0]) for row, side in blocks])
    cost, lower, upper = (np.concatenate([spec[at] for spec in variables.values()]).astype(float) for at in range(3))
    integer = np.concatenate([np.full(len(spec[0]), spec[3]) for spec in variables.values()])
    solution = cheapest(Program(cost, lower, upper, integer, -A.astype(float), -b.astype(float)), clock)
    chosen = None if solution.values is None else solution.values > 0.5
    devices = None if chosen is None else Devices(chosen[:N], chosen[2 * N : 2 * N + E])
    return Outcome(devices, solution.bound, solution.proved)


def _detection(study: Study[PaperCase], graph: Digraph) -> Rows:
    """A1 x <= b1: -1 where a vulnerable node affects a node."""
    sets = detection_sets(study, graph)
    A1 = -sparse.csr_array(np.array([mask_of(nodes, graph.nodes) for nodes in sets]).astype(float))
    return {"x": A1}, -study.redundancy


def _linking(cut: Digraph, E: int) -> Rows:
    """A2 = [J -I]: an edge from the source side to the demand side needs an actuator."""

    def pick(columns: np.ndarray, width: int) -> sparse.sparray:
        return sparse.eye_array(width, format="csr")[columns]

    J = pick(cut.head, cut.nodes) - pick(cut.tail, cut.nodes)
    return {"y": J, "z": -pick(cut.link, E)}, 0.0


def _transform(N: int, M: float) -> Iterator[Rows]:
    """A_eq3: w = M - (M - 1) y, as two inequalities."""
    identity = sparse.eye_array(N)
    yield {"w": identity, "y": (M - 1) * identity}, M
    yield {"w": -identity, "y": (1 - M) * identity}, -M


def _all_at_once(S: Floats, M: float) -> Iterator[Rows]:
    """Case 2's A3."""
    ones = sparse.csr_array(np.ones((len(S), 1)))
    # S(i) x(i) - a <= 0. A sensor that no source reaches never alarms, and so holds nothing up.
    yield {"x": sparse.diags_array(np.where(S < M, S, 0)), "a": -ones}, 0.0
    # -(M + S(i)) w(i) + a + 1 <= -M
    yield {"w": sparse.diags_array(-(M + S)), "a": ones}, -M - 1


def _one_at_a_time(D: Floats, M: float, K: int) -> Iterator[Rows]:
    """Case 3's A3: one row for each source j and node i."""
    V, N = D.shape
    node = sparse.kron(np.ones((V, 1)), sparse.eye_array(N), format="csr")  # picks i for row (j, i)
    source = sparse.kron(sparse.eye_array(V), np.ones((N, 1)), format="csr")  # picks j
    pair, distance = sparse.eye_array(V * N), D.ravel()
    if K == 1:  # with redundancy the K-th sensor counts, which the rows below settle alone
        # (M - D(j,i)) x(i) - d(j) <= 0
        yield {"x": sparse.diags_array(M - distance) @ node, "d": -source}, 0.0
    # D(j,i) x(i) + d(j) - M v(j,i) <= M
    yield {"x": sparse.diags_array(distance) @ node, "d": source, "v": -M * pair}, M
    # -x(i) + v(j,i) <= 0
    yield {"x": -node, "v": pair}, 0.0
    # A1(j) x - A1(j) v(j) <= -1: at least one sensor that j reaches is at its distance to detection
    affected = source.T @ sparse.diags_array((distance < M).astype(float))
    yield {"x": -affected @ node, "v": affected}, -K
    # -(M + D(j,i) - 1) w(i) - d(j) <= -2M. Nothing is asked of a node that j never reaches.
    yield {"w": sparse.diags_array(-(M + distance - 1 + (distance == M))) @ node, "d": -source}, -2 * M
