import osm_gym
from osm_gym.engine.problem import Problem

_PLAIN = Problem(osm_gym.TypeGraph.from_matrix([[1]]))


def is_for_another_model(name):
    """The policies for fleets and for budgets play nothing else, and tests/models covers them."""
    return (osm_gym.make_policy(name).checked_objection(_PLAIN) or "").startswith(
        ("it is for fleets", "it is for budgets")
    )
