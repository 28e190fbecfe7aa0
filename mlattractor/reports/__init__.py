"""From a result to tables and sentences."""
