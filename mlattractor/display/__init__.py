"""Results that print themselves, show as tables in a notebook, and draw themselves."""
