"""The method itself: project, estimate, relax, and average smooth models if the poles are no levels."""
