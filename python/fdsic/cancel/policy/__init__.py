"""When to learn, how hard, which terms, and when to give up. The constants are in ../tuning.py."""
