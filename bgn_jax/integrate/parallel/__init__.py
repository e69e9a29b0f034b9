"""Batches over cores, devices and hosts."""
