"""The continuous margins that are not tied to x > 0, one file each."""
