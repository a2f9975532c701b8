"""The registered models. A graph belongs to the first one whose `plays` accepts it."""

from osm_gym.engine.model import Model
from osm_gym.models.adwords.model import AdWords
from osm_gym.models.fleets.model import Fleets
from osm_gym.models.matching.model import Matching

MODELS: list[Model] = [AdWords(), Fleets(), Matching()]
