"""The method itself: project, estimate and relax the poles, and let bands compete with them."""
