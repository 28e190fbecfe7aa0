"""Compiled numerical loops: arrays in, arrays out, no validation."""
