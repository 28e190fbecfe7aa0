"""The orbits of a model: where they begin, the trajectory or invariant measure that they follow, and escapes."""
