"""Largest inputs accepted. They are far above real use, and stop a typo from filling memory."""

OBSERVATIONS = 2_000_000
ORDER = 36
INDICATORS = 400
#: Fan charts in one figure or report.
CHARTS = 24
DRAWS = 100_000
CHAINS = 64
HORIZON = 2_000
REPLICATIONS = 1_000_000
STARTS = 100_000
SIMULATED_VALUES = 200_000_000
#: Values in a table's joint paths.
JOINT_VALUES = 50_000_000
FILE_BYTES = 100_000_000
FILE_CELLS = 20_000_000
CACHE_BYTES = 500_000_000
UNPACKED_BYTES = 400_000_000
#: Doublings of a NUTS path. It is PyMC's default too.
TREE_DEPTH = 10
