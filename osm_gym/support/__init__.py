"""What every layer needs: errors, files, compilation, threads and random streams."""
