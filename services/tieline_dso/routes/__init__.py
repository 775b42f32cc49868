"""A DSO's REST API, one module for each party that uses it."""
