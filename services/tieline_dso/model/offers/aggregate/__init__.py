"""The `interface` offer: tie power and cost, with virtual devices in place of the real ones."""
