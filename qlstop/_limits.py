"""The largest job that is accepted. docs/method.md states these."""

MAX_ASSETS = 2_000
MAX_DATES = 5_000
MAX_STEPS = 20_000
MAX_YEARS = 200
MAX_PATHS = 10**10
MAX_TRAIN_PATHS = 10**8
MAX_AMOUNT = 1e12  # Prices are simulated in float32, and their squares must stay in range.
MAX_TRADES = 10_000  # in a table, or in a netting set
