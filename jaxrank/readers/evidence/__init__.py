"""What a table might be, by its values. This refuses and proposes, and never reads."""
