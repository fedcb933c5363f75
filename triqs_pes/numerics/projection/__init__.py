"""Step 1 of the paper: the causal function that is closest to the data."""
