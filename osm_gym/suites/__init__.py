"""The benchmark's named suites: test instances that never change, and training problems apart from them."""
