"""From arrays and options to a `Fit`: validation, the automatic decisions, and the chain of steps."""
