"""From the bytes of a file to a `Table`: named columns of text, without titles, comments or totals."""
