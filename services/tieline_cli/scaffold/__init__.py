"""What ``tieline init`` writes: a copy of a bundled case, or a draft around a user's networks."""
