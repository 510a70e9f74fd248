"""The sizes beyond which input is refused, before anything is allocated."""

SHORTEST_TIME = 1e-6
LONGEST_TIME = 2e9
"""Seconds. Time is kept in 64-bit nanoseconds, which hold the sum of a few such lengths."""
SENSORS = 100_000
COMPONENTS = 300
"""Of a vector X."""
FEW_COMPONENTS = 16
SENSORS_OF_MANY_COMPONENTS = 1_000
"""Where X has more than `FEW_COMPONENTS`."""
SHOWN_COMPONENTS = 16
"""With figures of their own in a report."""
MATRIX_BYTES = 50_000_000
MATRIX_CELLS = 2_000_000
"""In a file of gains, or of any other matrix."""
SAMPLES_A_WINDOW = 2_000_000
"""Sensors × the most samples that any one of them takes in a window."""
SOURCE_NUMBERS = 40_000_000
"""The steps of X in a window × its components."""
PACKETS_AT_ONCE = 20_000_000
"""What an attack may forge in one block, or stamp into windows that are yet to come."""
SAMPLES_A_RUN = 10**11
OPTIMAL_HYPOTHESES = 128
"""T for the `optimal` rule and for frontiers."""
LISTED_HYPOTHESES = 2_000
"""T wherever else subsets are listed: Theorem 6, explicit lists, and vector or variance sources."""
LOG_SUBSETS = 600.0
"""log C(m, K) at most; sums over subsets are scaled to fit a double up to here."""
OVERLAP = 1_000
"""Window length over hop."""
LOG_BYTES = 10**9
"""The logs of one job together, once decompressed. Ten million readings at full precision take 0.4 × 10⁹."""
LOG_CELLS = 64_000_000
"""Rows × columns, over the logs of one job. Ten million rows of an exported `samples.csv` have 60 million."""
LOG_FIELDS = 10_000
"""The columns of a log whose rows or tables name their own, as in JSON Lines."""
JSON_BYTES = 50_000_000
"""One line of JSON Lines, or a whole JSON document. It is parsed at once, into many times its size."""
DESIGN_NUMBERS = 40_000_000
"""What a design holds in memory: its windows × the sensors or hypotheses that it keeps a number for."""
SWITCHES_A_WINDOW = 10_000
SWITCHES_A_RUN = 10**8
"""How often the adversary starts, ends or moves an attack."""
COPIES = 1_000
"""Forged packets for each real one."""
NESTING = 40
"""Tables and lists within each other, in a scenario."""
PACKETS_A_RUN = 10**9
PACKET_SENSORS = 10_000
"""For the packet engine, which has a process for each sensor and each packet."""
DECISIONS_A_CALL = 5_000_000
"""Windows × rules that one call of a `FusionCenter` gives back."""
WAITING_SAMPLES = 5_000_000
"""What `stream` keeps for windows that are not yet due."""
LINE_BYTES = 1 << 20
"""A longer line of a stream is skipped."""
STAND_INS = 20_000_000
"""What `hold` may add to the log of a calibration."""
SAMPLES_A_TRIAL = 2_000_000
"""In the shortest trial of an audit, which runs a few thousand for each rule."""
SIGNAL_OVER_NOISE = 1e10
"""How far an X that is not stationary may grow, in the noise of a sensor that sees it."""
DRIVEN_NUMBERS = 100_000_000
"""Steps × components of an X with inputs. Its whole past is kept, since an attack may replay any of it."""
