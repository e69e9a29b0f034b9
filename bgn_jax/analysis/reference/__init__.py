"""The smooth curves and flows that a run is compared with."""
