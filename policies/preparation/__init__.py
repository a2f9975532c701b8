"""What the policies work out before the first arrival: flows, LPs, rounding and colouring."""
