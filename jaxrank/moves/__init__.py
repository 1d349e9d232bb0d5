"""One file for each move. Every move is a function of (rng, state, problem) on a block of chains.

Each docstring says what the move is given, what it integrates out, and its target or acceptance
ratio. What is integrated out is stale until a later move of the sweep draws it again. The symbols:

    z         `state.latent`, a value for each cell
    mu        a cluster's scores, alpha + x·beta
    variance  σ_α² and σ_β²
    weight    a ranker's precision
    gamma     `state.concentration`
    terms     the optional parts of the model, whose own moves are in jaxrank/terms/
"""
