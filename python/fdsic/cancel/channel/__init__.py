"""The channel stage: one filter over the references, and least squares on it."""
