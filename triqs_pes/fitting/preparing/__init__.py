"""Before the method: the errors of a block's data, and what kind of function they are."""
