"""Reading series and YAML; writing and loading results."""
