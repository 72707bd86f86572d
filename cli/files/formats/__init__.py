"""One module for each format. Each fills a `Contents`, and reads no more than it must."""
