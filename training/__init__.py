"""Channel generators, networks and training."""
