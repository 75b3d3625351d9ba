"""`gridrisk remedies`, a study that starts from the result of another."""
