"""From a local self-energy to the Green's function of a lattice."""
