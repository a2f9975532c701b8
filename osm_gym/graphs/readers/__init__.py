"""The last two stages of reading: roles for a table's columns, then the graph. The first two are in `tables`."""
