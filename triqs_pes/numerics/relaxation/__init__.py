"""Step 3 of the paper: the poles and semidefinite weights that fit the data best."""
