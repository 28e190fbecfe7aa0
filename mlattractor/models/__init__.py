"""Maps, formulas, noise and simulation."""
