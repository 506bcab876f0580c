# The records of a solve, and what every method does with them.
