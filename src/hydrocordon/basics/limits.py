"""Spans of time in seconds, and the sizes past which input is refused. docs/files.md lists those for users."""

HOUR = 3_600
DAY = 86_400
WEEK = 7 * DAY

MAX_FILE_BYTES = 256 * 2**20
MAX_SHEET_CELLS = 5_000_000
MAX_NODES = 1_000_000
MAX_STEPS = 50_000
MAX_FLOW_VALUES = 300_000_000  # steps x links, four bytes each and held twice for a moment
MAX_CELLS = 40_000_000  # links x quality steps of a record of concentrations, some 60 bytes each while it is made
MAX_EVENTS = 50_000_000
MAX_STARTS = 20_000
MAX_REPLAYS = 1_000_000
MAX_DURATION = 366.0 * DAY
MAX_TRIALS = 1_000  # iterations for one hydraulic step; what has not converged by then will not
MAX_PRICE = 1e12  # above this the solver cannot tell a price from a price plus one
MAX_DEMAND_SCALE = 100
