"""What every step receives and returns: sampled data, their errors and constraints, and sums of poles."""
