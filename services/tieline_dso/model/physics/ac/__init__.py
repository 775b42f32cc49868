"""The full AC power flow, which a program meets by successive LPs."""
