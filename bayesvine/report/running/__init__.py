"""From data or a spec to a `Comparison`: the choices, the methods and the checks."""
