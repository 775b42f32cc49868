"""Tieline's own `accelerated`: an outer approximation that is cut down to the projection."""
