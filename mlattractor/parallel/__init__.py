"""Threads, worker processes and clusters. Nothing else knows how work is shared out."""
