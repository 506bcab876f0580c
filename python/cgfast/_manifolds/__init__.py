"""Each manifold, and what a run needs of it."""
