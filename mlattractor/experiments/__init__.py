"""From a config to tasks to a result. The only layer that knows joblib."""
