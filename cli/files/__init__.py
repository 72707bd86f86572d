"""The one reader behind every command that takes data, and the writer of arrays."""
