"""From what the caller says to the plan of a solve."""
