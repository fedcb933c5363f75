"""Models of a continuous spectrum, and their average by evidence."""
