"""A DSO as the TSO reaches it over HTTP."""
