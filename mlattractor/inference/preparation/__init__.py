"""What is settled before a search: which parameters are free, and on what ranges and axes."""
