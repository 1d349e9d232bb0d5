"""`python -m experiments.paper` reproduces Li, Yi and Liu's tables and figures."""
