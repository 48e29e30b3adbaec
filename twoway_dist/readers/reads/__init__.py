"""Aligned reads, counted in windows."""
