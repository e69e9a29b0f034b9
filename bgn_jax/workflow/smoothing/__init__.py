"""Smoothing that keeps each area, and leaves no gap."""
