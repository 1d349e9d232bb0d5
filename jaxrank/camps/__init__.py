"""From a mixture's draws of labels to its camps."""
