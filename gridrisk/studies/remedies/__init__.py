"""`gridrisk remedies`: the job of several studies at once, what two of them differ by, and sets."""
