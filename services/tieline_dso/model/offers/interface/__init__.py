"""An offer of tie power and cost alone."""
