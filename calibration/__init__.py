"""Fitting a model to a site's channels."""
