"""The `osm-gym` program. Commands import the library when they run, so that `--help` is quick."""
