"""An operator's files: their keys, their loading and their checks."""
