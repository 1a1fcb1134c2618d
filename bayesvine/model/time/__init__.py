"""Models of series: parameters that follow formulas, windows of rows, and simulation."""
