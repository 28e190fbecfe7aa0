"""From a user's data to a `Fit`."""
