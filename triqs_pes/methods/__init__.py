"""Every continuator behind one signature: ours, other packages', and those of entry points."""
