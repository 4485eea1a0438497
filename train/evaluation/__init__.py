"""Playing agents on the same episodes, and the statistics of their results."""
