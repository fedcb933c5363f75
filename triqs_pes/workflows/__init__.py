"""What users call on whole Green's functions: continue, compare, fit a bath, plot and store."""
