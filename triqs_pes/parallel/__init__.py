"""Run independent tasks on worker processes or MPI ranks. Nothing here knows what they compute."""
