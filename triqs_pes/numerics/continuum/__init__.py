"""The posterior of a continuum: fit each rival model, weigh it by its evidence, and average them."""
