"""Shipped bundles, each beside the recipe that makes it."""
