"""What both services need: access control, storage, errors, limits, logs and metrics."""
