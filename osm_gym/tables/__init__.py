"""The first two stages of reading, which graphs, rates and logs share: a file's bytes, then a table of cells."""
