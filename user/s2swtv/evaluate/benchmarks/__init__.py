"""Each benchmark yields the rows of a table. `benchmark.py` runs them."""
