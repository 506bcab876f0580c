"""Making a run, and taking it to its end on one process or several."""
