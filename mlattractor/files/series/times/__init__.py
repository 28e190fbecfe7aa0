"""From a table's time column to a `TimeAxis`, which says at which step each row lies.

1. `find_columns` finds the column or columns that give the time.
2. `from_numbers`, `from_dates` and `from_parts` list every `Interpretation` of them, such as day first and month first.
3. `even_grid` places each interpretation on equal steps.
4. `choose` keeps the one that the steps and the order of the rows bear out, or asks the user.

`calendars` makes dates from their fields, and `refusals` has the messages.
"""
