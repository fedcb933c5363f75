"""The methods of continuation, ours and those of other packages, all called in the same way."""
