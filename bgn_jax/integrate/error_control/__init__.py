"""The time loop that chooses its own steps, and its derivatives."""
