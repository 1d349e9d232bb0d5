"""Chains over cores and devices, in chunks, with their draws kept on the host."""
