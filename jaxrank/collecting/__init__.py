"""Collecting more lists: which to ask for, and how to add them to a fit."""
