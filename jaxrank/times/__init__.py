"""Dates, numbers and labels that say when a list was made: read, rounded and shown."""
