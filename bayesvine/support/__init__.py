"""Plumbing that knows no statistics: errors, files, caches, threads and progress bars."""
