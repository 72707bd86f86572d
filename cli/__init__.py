"""The rcflow-rt command, and its file readers and writers."""
