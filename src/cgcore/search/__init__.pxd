# Choosing a step along a line. It sees only scalars.
