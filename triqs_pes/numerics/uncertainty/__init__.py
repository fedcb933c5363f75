"""What else the data allow: rigorous bounds, and plausible draws."""
