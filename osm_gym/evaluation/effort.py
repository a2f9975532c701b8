"""How many episodes to play and to trace. Both follow from the problem's size, and never from a clock."""

from osm_gym.engine.problem import Problem

DEFAULT_EPISODES = 10_000
_ROUND_COUNTS = (5_000, 2_000, 1_000, 500, 200, 100, 50, 20, 10, 5, 2)
_MAX_TRACED = 200
_MAX_TRACED_ARRIVALS = 2_000_000
_MAX_DISSECTED_ARRIVALS = 10_000
_MAX_DISSECTED_LOGGED = 150_000  # A log's first days need not be like the rest.
_LONGEST_DISSECTED = 50_000
_MAX_COUNTED_TYPES = 100_000
# A fleet's work, in rough seconds of one core.
_EPISODES_WORK = 70.0
_TRACING_WORK = 10.0
_OPTIMA_A_TRACE = 4  # The ten shorter optima of a timeline cost as much as this many whole ones.


def _fleet_episode_work(problem: Problem) -> float:
    """The optimum grows with arrivals × their edges, and its LP bound costs far more. Policies grow with the edges."""
    graph = problem.graph
    arrivals = problem.arrivals.mean_length
    edges = arrivals * float(graph.degrees @ graph.rates / graph.rates.sum())
    if problem.hindsight.exact:
        return edges * (3e-6 + 2e-9 * arrivals) + 1e-3
    return edges * (4e-5 + 1.5e-8 * arrivals) + 5e-3


def default_episodes(problem: Problem) -> int:
    if not problem.graph.is_fleet:
        return DEFAULT_EPISODES
    affordable = _EPISODES_WORK / _fleet_episode_work(problem)
    return next((count for count in (DEFAULT_EPISODES, *_ROUND_COUNTS) if count <= affordable), 1)


def traced_episodes(problem: Problem, episodes: int) -> int:
    """Each costs ten more optima. A log's days are few and unlike, so all may be traced."""
    arrivals = problem.arrivals
    wanted = episodes // 20 if arrivals.log is None else episodes
    traced = max(1, min(wanted, int(_MAX_TRACED_ARRIVALS / max(arrivals.mean_length, 1)), _MAX_TRACED))
    if problem.graph.is_fleet:
        return min(traced, int(_TRACING_WORK / (_OPTIMA_A_TRACE * _fleet_episode_work(problem))))
    return traced


def dissected_episodes(problem: Problem, traced: int) -> int:
    """Those whose every decision gets its regret."""
    length = max(problem.arrivals.mean_length, 1)
    if problem.graph.is_fleet or length > _LONGEST_DISSECTED:
        return 0
    most = _MAX_DISSECTED_LOGGED if problem.arrivals.log else _MAX_DISSECTED_ARRIVALS
    return min(traced, max(1, int(most / length)))


def counted_episodes(problem: Problem, episodes: int) -> int:
    """Those in which each type's matches are counted."""
    if problem.graph.n_types > _MAX_COUNTED_TYPES:
        return 0
    return episodes if problem.arrivals.count else min(episodes, max(1_000, episodes // 10))
