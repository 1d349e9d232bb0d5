"""Other ways to aggregate rankings, to compare the Bayesian models with."""
