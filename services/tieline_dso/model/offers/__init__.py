"""Step 2: the offers that a feeder can make, and the choice between them."""
