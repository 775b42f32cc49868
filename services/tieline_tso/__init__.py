"""The transmission operator: grid model, clearing, rounds and its HTTP service."""
