"""From a user's options to the problem that a time loop takes."""
