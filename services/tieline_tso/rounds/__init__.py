"""A round from its queue to its settlement. `coordinator.py` has the steps in order."""
