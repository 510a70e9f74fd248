"""The figures, drawn from `data`."""
