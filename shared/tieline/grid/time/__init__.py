"""Periods, calendars and the profiles that are tied to them."""
