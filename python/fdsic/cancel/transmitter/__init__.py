"""The transmitter stage: what turns tx into references, and how it responds to its weights."""
