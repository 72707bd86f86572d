"""The latency profiler: cases, their timing, and reports."""
