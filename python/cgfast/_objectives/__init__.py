"""The caller's functions, in the forms that the core calls."""
