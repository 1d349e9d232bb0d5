"""Random numbers and array tools that know nothing of ranks.

The last axis of every array here is the chain, so that each operation runs over many at once.
"""
