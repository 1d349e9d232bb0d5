"""A run in words: sentences, tables and the page."""
