"""A job, its run, and how that is carried out and stored."""
