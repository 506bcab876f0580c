"""What looks on: callbacks, progress lines, plots and the test of a gradient."""
