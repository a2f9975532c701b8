"""OnlineStochasticMatchingFleet-v0: a shortlist whose features describe both ends of a trip."""

from osm_gym.envs.candidates_view import MarketCandidatesView, shortlist_functions
from osm_gym.envs.view import FLEET
from osm_gym.features.fleet import FLEET_FEATURE_SET

DEFAULT_FLEET = "city:rng=frozen"


class FleetView(MarketCandidatesView):
    features = FLEET_FEATURE_SET
    functions = shortlist_functions(features)
    supports = features.supports
    env_id = FLEET
    fleets_only = True
