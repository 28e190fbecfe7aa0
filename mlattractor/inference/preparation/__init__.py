"""What is settled before a search: which parameters are free, on what ranges and axes, and whether a fit can work."""
