"""A power network: its tables, its topology and its AC power flow."""
