"""Threads, worker processes and repeated random work. Their number never changes a result."""
