"""The stages of the search: random starts, hill climbing from the hardest, simplifying, and trying other sizes.

Each candidate is a trial: a block model, with the episodes played on it. The amount of work is fixed by `tries`.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.evaluation.players.stepping import SteppedRollout
from osm_gym.evaluation.results.statistics import ENOUGH_EPISODES
from osm_gym.evaluation.search.request import Request
from osm_gym.evaluation.search.space import SMALL, complexity, denser, simplifications
from osm_gym.graphs.generated.blocks import BlockModel
from osm_gym.models.matching.lp.natural_lp import default_tolerance, solve_lp
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError
from osm_gym.support.streams import stream_key
from osm_gym.support.threads import count_jobs, thread_map

_MANY_TRIES = 1_000
_SHARE_OF_STARTS = 0.25  # The share of the tries that goes to random starts.
_MIN_STARTS = 20
_CLIMBS = ((8, 0.28), (4, 0.24), (2, 0.23))  # How many models climb, and on what share of the tries.
_SHARE_WHEN_GROWN = 0.1  # An extra climb on a larger model, only with many tries and no LP to solve for each.
_MAX_SIMPLIFICATIONS = 4
_EDGES_PER_VERTEX, _ARRIVALS_PER_VERTEX, _MIN_RATE = 200, 4, 0.5
_MAX_VERTICES, _MAX_EDGES, _MAX_EDGES_WITH_LP = 4_000, 5_000_000, 600_000
_FINAL_ARRIVALS_PER_TRY, _MAX_FINAL_ARRIVALS = 200, 2_000_000

_MAX_SWEEPS = 60  # The LP's solver stops here in a rough trial. Most unweighted graphs need fewer sweeps.
_MAX_WEIGHT_SPREAD = 60  # Beyond it, the heavy types come too seldom to be measured.
_MAX_EXTRA_ARRIVALS = 3  # A model with rare and heavy types gets up to this many times the arrivals.
_MIN_EPISODES = 3
_ROUNDING = 1e-9
# What a score is charged per unit of `complexity`, and per doubling of the number of offline vertices.
_COST_OF_COMPLEXITY, _COST_OF_SIZE = 0.0003, 0.0005


def _episodes_for(model: BlockModel, problem: Problem, arrivals: int) -> int:
    """Return how many episodes measure this model about as well as so many arrivals measure an unweighted one."""
    wanted = arrivals * min(model.weight_spread, _MAX_EXTRA_ARRIVALS)
    return max(math.ceil(wanted / max(problem.arrivals.mean_length, 1)), _MIN_EPISODES)


@dataclass(eq=False)
class Trial:
    """A block model, with the results of all the episodes that have been played on it."""

    model: BlockModel
    problem: Problem
    rollouts: list[Rollout | SteppedRollout]  # The policy's, and its rival's if it has one.
    rewards: Floats = field(default_factory=lambda: np.zeros(0))  # Per episode, less the rival's if there is one.
    optima: Floats = field(default_factory=lambda: np.zeros(0))

    def play(self, key: int, arrivals: int) -> None:
        """Play about this many more arrivals, from the random stream `key`, and add their results."""
        episodes = self.problem.arrivals.draw(key, 0, _episodes_for(self.model, self.problem, arrivals))
        own, *rivals = (rollout.play(episodes, len(self.optima)).rewards for rollout in self.rollouts)
        self.rewards = np.append(self.rewards, own - sum(rivals))
        self.optima = np.append(self.optima, self.problem.hindsight.optima(episodes))

    @property
    def score(self) -> float:
        """The policy's ratio, or its lead over the rival, so that a lower score is a harder model.

        Its standard error is added, so that noise gains a model nothing, and so are costs for complexity and size.
        """
        total = self.optima.sum()
        if not total:
            return math.inf
        value = self.rewards.sum() / total
        error = np.linalg.norm(self.rewards - value * self.optima) / total
        size = math.log2(self.model.n_offline)
        score = float(value + error + _COST_OF_COMPLEXITY * complexity(self.model) + _COST_OF_SIZE * size)
        return score if len(self.rollouts) == 1 or score < 0 else self._share_won

    @property
    def _share_won(self) -> float:
        """The share of the absolute differences from the rival that the policy won.

        It is the score until there is a loss, since the lead itself would favour trivial graphs.
        """
        differences = np.abs(self.rewards).sum()
        return float(self.rewards.clip(0).sum() / differences) if differences > _ROUNDING * self.optima.sum() else 1.0


def _ranked(trials: Iterable[Trial]) -> list[Trial]:
    """Return the trials from the hardest to the easiest."""
    return sorted(trials, key=lambda trial: trial.score)


class _TrialRunner:
    """A runner turns block models into trials, plays episodes on them, and drops those that fall behind.

    Its results depend on the order of the calls, and never on the threads.
    """

    def __init__(self, request: Request, jobs: int | None) -> None:
        self._request = request
        self._rules = request.rules
        self._jobs = count_jobs(jobs)
        self._rounds = 0
        self.refusal = ""  # Why a model was refused, in the last call of `make` that refused one.

    def _accepted(self, model: BlockModel) -> Problem | str:
        """Return the model's problem, or the reason why it cannot be played."""
        try:
            problem = Problem(model.graph("worst case"), self._rules, jobs=1, cache=False)
            for player in self._request.players:
                if objection := player.objection(problem):
                    return f"{player.record.name} cannot run: {objection}"
        except InputError as error:  # Rates that the arrival model cannot follow, or a model of another size.
            return str(error)
        return problem

    def _trial(self, model: BlockModel, exact: bool) -> Trial | str:
        """Return the model's trial, or the reason why it cannot be played."""
        rates: Any = {"ordered": "at most 1", "permutation": "exactly 1"}.get(str(self._rules.arrivals))
        model = replace(model, member_rates=rates or model.member_rates)
        if model.weight_spread > _MAX_WEIGHT_SPREAD:
            return "Its heavy types are too rare."
        problem = self._accepted(model)
        if isinstance(problem, str):  # Some policies need whole rates.
            whole = model.member_rates == "exactly 1"
            return problem if whole or rates else self._trial(replace(model, member_rates="exactly 1"), exact)
        if not exact and problem.reference == "natural-lp" and self._request.uses_reference:
            problem = self._with_rough_reference(problem)
        return Trial(model, problem, [player.rollout(problem, self._request.seed) for player in self._request.players])

    def _with_rough_reference(self, problem: Problem) -> Problem:
        graph = problem.graph
        solution = solve_lp(graph, default_tolerance(graph), _MAX_SWEEPS, self._rules.arrivals == "ordered")
        return Problem(graph, self._rules, jobs=1, cache=False, reference=solution)

    def make(self, models: Sequence[BlockModel], *, exact: bool = False) -> list[Trial]:
        """Make a trial of each model that is not refused.

        With `exact`, the LP is solved as far as `compare` solves it. Without, it is cut short.
        """
        made = list(thread_map(lambda model: self._trial(model, exact), models, self._jobs))
        self.refusal = next((trial for trial in made if isinstance(trial, str)), self.refusal)
        return [trial for trial in made if isinstance(trial, Trial)]

    def play(self, trials: Sequence[Trial], arrivals: int) -> None:
        """Play about this many arrivals on each trial. All use the same random numbers, which are new in each round."""
        self._rounds += 1
        key = stream_key("worst-case episodes", self._request.seed, self._rounds)
        in_python = any(isinstance(rollout, SteppedRollout) for trial in trials for rollout in trial.rollouts)
        list(thread_map(lambda trial: trial.play(key, arrivals), trials, 1 if in_python else self._jobs))

    def race(self, fields: list[list[Trial]], arrivals: int) -> list[Trial]:
        """Return the hardest trial of each field, by successive halving of all the fields side by side.

        After each round the harder half of a field plays twice as long, until one is left.
        """
        while True:
            self.play([trial for trials in fields for trial in trials], arrivals)
            fields = [_ranked(trials)[: math.ceil(len(trials) / 2)] for trials in fields]
            if all(len(trials) == 1 for trials in fields):
                return [winner for (winner,) in fields]
            arrivals *= 2


def _survivors(trials: list[Trial], count: int) -> list[Trial]:
    """Return `count` of the hardest trials, with places reserved by size.

    Half are for large models, whose ratio may fall as they grow, and a quarter are for small ones, both rounded down.
    """
    order = _ranked(trials)
    large = [trial for trial in order if trial.model.n_offline > SMALL]
    small = [trial for trial in order if trial.model.n_offline <= SMALL]
    return list(dict.fromkeys([*large[: count // 2], *small[: count // 4], *order]))[:count]


class Search:
    """One run of the search. `tell` is given the name of the stage, and each share of the work as it is done."""

    def __init__(self, request: Request, jobs: int | None, tell: Callable[[str, float], None]) -> None:
        self._space = request.space
        self._tries = request.tries
        self._tell = tell
        self._runner = _TrialRunner(request, jobs)
        self._rng = np.random.default_rng(stream_key("worst-case", request.seed))
        # More tries also buy larger graphs. Small ones hide the losses of the unweighted model.
        self._size = min(max(self._tries // 6, 32), 128)
        self._largest = min(max(2 * self._tries, self._size), _MAX_VERTICES)
        self._arrivals = min(max(self._tries, 500), 2_000)  # The arrivals per trial in the first round of a race.
        self._usual_edges = _EDGES_PER_VERTEX * self._size
        limit = _MAX_EDGES_WITH_LP if request.uses_reference else _MAX_EDGES
        self._max_edges = min(max(self._largest**2 // 2, self._usual_edges), limit)
        self._n_children = 7 if self._tries >= _MANY_TRIES else 3  # Few tries go further in many small generations.
        self._climbs_when_grown = self._tries >= _MANY_TRIES and not request.uses_reference

    def _is_affordable(self, model: BlockModel, edges: int) -> bool:
        """Tell whether a model's total rate and edges are within limits. An edge counts once per unit of capacity."""
        within_edges = model.members @ model.actual_degrees @ model.capacities <= edges
        return bool(within_edges and _MIN_RATE <= model.rates.sum() <= _ARRIVALS_PER_VERTEX * self._largest)

    def _made(self, models: Iterable[BlockModel | None], edges: int = 0, count: int | None = None) -> list[Trial]:
        """Make trials of the first `count` models that are affordable, leaving out those that are refused."""
        edges = max(edges, self._usual_edges)
        affordable = (model for model in models if model and self._is_affordable(model, edges))
        return self._runner.make(list(itertools.islice(affordable, count)))

    def _random_models(self, count: int) -> Iterator[BlockModel | None]:
        for size in itertools.islice(itertools.cycle([self._size, 0, self._size, 32, 0]), count):
            yield self._space.random_model(size or int(self._rng.integers(1, SMALL + 1)), self._rng)

    def _starts(self) -> list[Trial]:
        """Draw random models, and play them in rounds until only the hardest few are left.

        The known hard families join later. Small changes do not improve them, and they would crowd out the rest.
        """
        self._tell("Trying starts", 0)
        starts = self._made(self._random_models(max(int(_SHARE_OF_STARTS * self._tries), _MIN_STARTS)))
        if not starts:
            raise InputError(f"No graph of this kind could be played. {self._runner.refusal}")
        arrivals, climbers = self._arrivals, _CLIMBS[0][0]
        while True:
            self._runner.play(starts, arrivals)
            if len(starts) <= 2 * climbers:
                self._tell("Trying starts", 0.15)
                return starts
            starts, arrivals = _survivors(starts, max(len(starts) // 3, 2 * climbers)), 2 * arrivals

    def _children(self, parent: Trial) -> list[Trial]:
        models = (self._space.changed(parent.model, self._rng) for _ in range(10 * self._n_children))
        changed = (model for model in models if str(model) != str(parent.model))
        is_grown = parent.model.n_offline > 2 * self._size
        return self._made(changed, self._max_edges // 8 if is_grown else 0, self._n_children)

    def _climb(self, parents: list[Trial], share: float) -> list[Trial]:
        """Replace each parent by the hardest of itself and its children, repeatedly, using this share of the tries."""
        generations = round(share * self._tries / (self._n_children * len(parents)))
        for _ in range(generations):
            fields = [[parent, *self._children(parent)] for parent in parents]
            parents = self._runner.race(fields, self._arrivals)
            self._tell("Changing the hardest", 0.8 * share / generations)
        return parents

    def _simplified(self, trial: Trial) -> Trial:
        """Simplify a trial while that lowers its score, which it does if the simpler model is as hard."""
        self._tell("Simplifying", 0.02)
        for _ in range(_MAX_SIMPLIFICATIONS):
            (simpler,) = self._runner.race(
                [self._made(simplifications(trial.model), self._max_edges) or [trial]], self._arrivals
            )
            if simpler is trial or self._runner.race([[trial, simpler]], 8 * self._arrivals) == [trial]:
                break
            trial = simpler
        return trial

    def _grown(self, model: BlockModel, size: int) -> BlockModel:
        """Return the model grown as near to this size as can be afforded."""
        while size > model.n_offline and not self._is_affordable(model.resized(size), self._max_edges):
            size = size * 4 // 5
        return model.resized(max(size, model.n_offline))

    def _other_sizes(self, trials: list[Trial]) -> list[Trial]:
        """Return the trials, together with smaller and larger versions of them and the known hard families.

        At each larger size, only the two hardest models and the hardest family go on growing.
        """
        self._tell("Trying other sizes", 0)
        smaller = [trial.model.resized(trial.model.n_offline // divisor) for trial in trials for divisor in (2, 4, 16)]
        tried = [*trials, *self._made([*smaller, *(family(self._size) for family in self._space.known_families)])]
        self._runner.play(tried, 4 * self._arrivals)
        growing, families, size = trials, self._space.known_families, self._size
        while size < self._largest:
            size = min(4 * size, self._largest)
            models = [self._grown(trial.model, min(4 * trial.model.n_offline, size)) for trial in growing]
            larger = self._made([*models, *map(denser, models[:1])], self._max_edges)
            known = {trial: family for family in families for trial in self._made([family(size)], self._max_edges)}
            self._runner.play([*larger, *known], 12 * self._arrivals)
            if larger and self._climbs_when_grown and size == 4 * self._size:
                larger = [self._simplified(*self._climb(_ranked([*larger, *known])[:1], _SHARE_WHEN_GROWN))]
            tried += [*larger, *known]
            growing = _ranked(larger)[:2]
            families = [known[trial] for trial in _ranked(known)[:1]]
        self._tell("Trying other sizes", 0.1)
        return tried

    def run(self) -> Trial:
        """Run every stage, and return the hardest trial."""
        trials = self._starts()
        for count, share in _CLIMBS:
            trials = self._climb(_survivors(trials, count), share)
        simplified = _ranked(map(self._simplified, trials))
        finalists = _ranked(dict.fromkeys(self._other_sizes(simplified)))[:2]
        self._tell("Choosing", 0)
        exact = self._runner.make([trial.model for trial in finalists], exact=True)
        (winner,) = self._runner.race([exact], 24 * self._arrivals)
        self._tell("Choosing", 0.11)
        return winner

    def final_episodes(self, trial: Trial) -> int:
        """Return the number of episodes for the final comparison on this trial."""
        arrivals = min(_FINAL_ARRIVALS_PER_TRY * self._tries, _MAX_FINAL_ARRIVALS)
        return ENOUGH_EPISODES * math.ceil(_episodes_for(trial.model, trial.problem, arrivals) / ENOUGH_EPISODES)
