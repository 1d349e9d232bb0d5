"""The sweep runner: simulation studies described in TOML."""
