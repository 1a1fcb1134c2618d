"""Vines in files: this package's own, pyvinecopulib's, and the matrices of R's VineCopula."""
