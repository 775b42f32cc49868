"""The distribution operator: feeder model, offers, setpoints and its HTTP service."""
