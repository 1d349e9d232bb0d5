"""The model as a function of unconstrained coordinates, and the search for its optima."""
