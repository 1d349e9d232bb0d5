"""The probability of lists given scores, with Z integrated out."""
