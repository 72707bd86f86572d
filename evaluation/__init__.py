"""Baselines, accuracy and latency."""
