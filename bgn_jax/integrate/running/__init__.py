"""Whole runs: the choice of a loop, events, pauses and progress."""
