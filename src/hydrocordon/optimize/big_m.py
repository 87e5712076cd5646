"""The paper's own matrices, to be read beside its section 3. They are the reference for the compact model.

N: nodes. E: links. V: sources. D(j, i): hops from source j to node i, or M if there is no path. S(i): its least over j.

x: sensors. y: 1 on the demand (clean) side. z: actuators (valves). w: 1 on the demand side, M on the other.
a (case 2): the furthest sensor's distance. d (case 3): M minus a source's distance to detection.
v (case 3): 1 for a sensor that is not its source's nearest.

Three places follow the paper's worked examples and results rather than its text: the linking block is
[J -I]; a both-ways cut adds [-J -I]; and "+ 1" makes an inequality strict where the paper adds a/M.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.errors import InputError
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.optimize.cheapest import cheapest
from hydrocordon.optimize.formulation import Outcome
from hydrocordon.optimize.highs import Clock, Program
from hydrocordon.optimize.paper import detection_sets
from hydrocordon.spread.hops import Digraph

_MOST_PAIRS = 5_000_000  # sources x nodes: D is dense, and case 3 has several rows for each pair


class _Variable(NamedTuple):
    """One of the paper's vectors of unknowns."""

    cost: Floats
    lower: Floats | Mask
    upper: Floats | Mask
    integer: bool


class _Rows(NamedTuple):
    """One block row of A [x y z ...] <= b."""

    blocks: Mapping[str, sparse.sparray]  # by variable; those that are left out are 0
    b: float

    @property
    def height(self) -> int:
        return next(iter(self.blocks.values())).shape[0]


def solve_big_m(study: Study[PaperCase], graph: Digraph, cut: Digraph, clock: Clock) -> Outcome:
    """The cheapest design for the study's case, as `solve_paper` finds it, but by the paper's formulation."""
    case = study.question.case
    N = study.network.nodes
    E = study.network.links
    V = len(study.sources)
    if V * N > _MOST_PAIRS:
        raise InputError(f"{V:,} sources on {N:,} nodes are too many for --formulation big-m. Drop that option.")
    D = np.array([graph.hops(np.array([source])) for source in study.sources])
    # The least M that exceeds every distance by two; a larger one only strains the solver's tolerances.
    M = D[np.isfinite(D)].max() + 2
    D[np.isinf(D)] = M

    dirty = mask_of(study.sources, N) | study.buffer
    variables = {
        "x": _Variable(study.sensors.cost, study.sensors.fixed, study.sensors.permitted, integer=True),
        "y": _Variable(np.zeros(N), study.consumers, ~dirty, integer=True),  # its bounds are A_eq2 and b_eq2
        "z": _Variable(study.valves.cost, study.valves.fixed, study.valves.permitted, integer=True),
    }
    rows = [_detection(study, graph), _linking(cut, E)]
    if case != 1:
        variables["w"] = _costless(N, lower=1, upper=M)
        rows += _transform(N, M)
    if case == 2:
        variables["a"] = _costless(1, lower=0, upper=M)
        rows += _all_at_once(D.min(axis=0), M)
    if case == 3:
        variables["d"] = _costless(V, lower=0, upper=M)
        variables["v"] = _costless(V * N, lower=0, upper=1, integer=True)
        rows += _one_at_a_time(D, M, study.sensors_needed)

    solution = cheapest(_assemble(variables, rows), clock)
    devices = None
    if solution.values is not None:
        x, _, z, _ = np.split(solution.values > 0.5, [N, 2 * N, 2 * N + E])
        devices = Devices(x, z)
    return Outcome(devices, solution.bound, solution.proved)


def _costless(size: int, lower: float, upper: float, integer: bool = False) -> _Variable:
    return _Variable(np.zeros(size), np.full(size, lower, float), np.full(size, upper, float), integer)


def _assemble(variables: Mapping[str, _Variable], rows: Sequence[_Rows]) -> Program:
    """The program of A [x y z ...] <= b. Both sides are negated, as a Program's rows are lower bounds."""
    A = sparse.block_array([[row.blocks.get(name) for name in variables] for row in rows], format="csr")
    b = np.concatenate([np.full(row.height, row.b, float) for row in rows])
    vectors = variables.values()
    return Program(
        cost=np.concatenate([vector.cost for vector in vectors]).astype(float),
        lower=np.concatenate([vector.lower for vector in vectors]).astype(float),
        upper=np.concatenate([vector.upper for vector in vectors]).astype(float),
        integer=np.concatenate([np.full(len(vector.cost), vector.integer) for vector in vectors]),
        matrix=-A.astype(float),
        row_lower=-b,
    )


def _detection(study: Study[PaperCase], graph: Digraph) -> _Rows:
    """A1 x <= b1: -1 where a vulnerable node affects a node."""
    affects = np.array([mask_of(nodes, graph.nodes) for nodes in detection_sets(study, graph)])
    A1 = -sparse.csr_array(affects.astype(float))
    return _Rows({"x": A1}, -study.sensors_needed)


def _linking(cut: Digraph, E: int) -> _Rows:
    """A2 = [J -I]: an edge from the source side to the demand side needs an actuator."""

    def pick(columns: Ints, width: int) -> sparse.sparray:
        return sparse.eye_array(width, format="csr")[columns]

    J = pick(cut.head, cut.nodes) - pick(cut.tail, cut.nodes)
    return _Rows({"y": J, "z": -pick(cut.link, E)}, 0.0)


def _transform(N: int, M: float) -> Iterator[_Rows]:
    """A_eq3: w = M - (M - 1) y, as two inequalities."""
    identity = sparse.eye_array(N)
    yield _Rows({"w": identity, "y": (M - 1) * identity}, M)
    yield _Rows({"w": -identity, "y": (1 - M) * identity}, -M)


def _all_at_once(S: Floats, M: float) -> Iterator[_Rows]:
    """Case 2's A3."""
    ones = sparse.csr_array(np.ones((len(S), 1)))
    # S(i) x(i) - a <= 0. A sensor that no source reaches never alarms, and so holds nothing up.
    yield _Rows({"x": sparse.diags_array(np.where(S < M, S, 0)), "a": -ones}, 0.0)
    # -(M + S(i)) w(i) + a + 1 <= -M
    yield _Rows({"w": sparse.diags_array(-(M + S)), "a": ones}, -M - 1)


def _one_at_a_time(D: Floats, M: float, K: int) -> Iterator[_Rows]:
    """Case 3's A3: one row for each source j and node i."""
    V, N = D.shape
    node = sparse.kron(np.ones((V, 1)), sparse.eye_array(N), format="csr")  # picks i for row (j, i)
    source = sparse.kron(sparse.eye_array(V), np.ones((N, 1)), format="csr")  # picks j
    pair = sparse.eye_array(V * N)
    distance = D.ravel()
    is_reached = distance < M
    if K == 1:  # with redundancy the K-th sensor counts, which the rows below settle alone
        # (M - D(j,i)) x(i) - d(j) <= 0
        yield _Rows({"x": sparse.diags_array(M - distance) @ node, "d": -source}, 0.0)
    # D(j,i) x(i) + d(j) - M v(j,i) <= M
    yield _Rows({"x": sparse.diags_array(distance) @ node, "d": source, "v": -M * pair}, M)
    # -x(i) + v(j,i) <= 0
    yield _Rows({"x": -node, "v": pair}, 0.0)
    # A1(j) x - A1(j) v(j) <= -1: at least one sensor that j reaches is at its distance to detection
    affected = source.T @ sparse.diags_array(is_reached.astype(float))
    yield _Rows({"x": -affected @ node, "v": affected}, -K)
    # -(M + D(j,i) - 1) w(i) - d(j) <= -2M. Nothing is asked of a node that j never reaches.
    factor = np.where(is_reached, M + distance - 1, 2 * M)
    yield _Rows({"w": sparse.diags_array(-factor) @ node, "d": -source}, -2 * M)
