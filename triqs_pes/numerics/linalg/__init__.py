"""The solvers' linear algebra. Nothing here knows what a Green's function is."""
