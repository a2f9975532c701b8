"""The public graphs and logs."""
