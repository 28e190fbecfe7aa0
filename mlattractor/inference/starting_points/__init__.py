"""Starting points for a search, which come from the model and the data."""
