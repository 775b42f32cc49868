"""Equality Set Projection: the paper's Algorithm 1, with S2 (`original`) and S3 (`regularized`)."""
