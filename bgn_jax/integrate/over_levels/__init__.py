"""The time loop over levels that are known in advance."""
