"""The GNU Radio blocks: ports, tags and locking around the array code."""
