"""What is asked of a finished fit: adequacy, residuals, exponents, and the warnings that follow from them."""
