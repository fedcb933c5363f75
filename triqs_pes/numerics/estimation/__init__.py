"""Step 2 of the paper: first estimates of the poles."""
