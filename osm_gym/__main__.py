"""`python -m osm_gym` is the `osm-gym` program."""

from osm_gym.cli.main import main

main()
