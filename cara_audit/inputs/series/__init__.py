"""From a table to loads on a clock: columns, rows, units, times and flaws."""
