"""The three-phase AC power flow. The search and the offers of `ac/` work on it unchanged."""
