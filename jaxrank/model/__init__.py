"""The model: its prior, the arrays that the sampler reads, and its likelihood."""
