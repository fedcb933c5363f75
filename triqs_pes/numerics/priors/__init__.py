"""The priors of a scalar spectrum: the pieces that a model is made of, and the rival models that compete."""
