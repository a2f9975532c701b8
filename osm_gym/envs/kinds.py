"""The environments by id, and how the keywords of `gym.make` become a batch."""

from collections.abc import Mapping
from typing import Any

from osm_gym.engine.model import all_models
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import RULE_NAMES, RuleKeywords, Rules
from osm_gym.engine.view import View
from osm_gym.envs.batch import Batch
from osm_gym.envs.problems import Problems, ProblemsSource, checked_padding, default_padding
from osm_gym.support.errors import InputError, check_choice, unknown_name


class EnvKeywords(RuleKeywords, total=False):
    """The keywords of `gym.make`, apart from `graph`. Not every environment takes all of them."""

    reward: str
    strict: bool
    render_mode: str | None
    suite: str | None
    pool: int
    candidates: int
    lp: bool
    pad_to: tuple[int, int] | None
    pass_over: bool
    optimum: bool


_BATCH_OPTIONS = ("reward", "strict", "render_mode", "pool")


class _UnexpectedKeywordError(InputError, TypeError):
    """The error for TorchRL's own two keywords, which it leaves out only after a `TypeError` in Python's own words."""


def view_class(env_id: str, problem: Problem | None = None) -> Any:
    """Return the view that the problem's model has for this environment, or else the last registered model's."""
    models = [*all_models(), problem.model] if problem else all_models()
    views = {name: view for model in models for name, view in model.views.items()}
    return views[check_choice("environment", str(env_id).removeprefix("osm_gym:"), views)]


def _check_names(options: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for name in options:
        if name in ("frameskip", "from_pixels"):
            raise _UnexpectedKeywordError(f"The environment got an unexpected keyword argument '{name}'. Leave it out.")
        if name not in known:
            raise unknown_name("option", name, known)


def _source(options: Mapping[str, Any]) -> ProblemsSource:
    if options.get("suite") is None:
        return options.get("graph")
    if given := [name for name in ("graph", *RULE_NAMES) if options.get(name) is not None]:
        raise InputError(f"A suite brings its own graphs and rules. Leave out {given[0]}, or leave out suite.")
    from osm_gym.suites.named import load_suite

    return load_suite(options["suite"]).training_problem


def _padded_class(env_id: str, problem: Problem | None) -> Any:
    """Return the view that pads problems like this one. If its model has none, the usual view will refuse it."""
    own = view_class(env_id, problem)
    return own if own.pads else view_class(env_id)


def _view_of(env_id: str, problems: Problems, options: Mapping[str, Any]) -> View:
    kind = view_class(env_id)
    if kind.takes_any_graph:
        return view_class(env_id, problems.only)(**options)
    if "pad_to" in kind.options and options.get("pad_to") is not None:
        return _padded_class(env_id, problems.only)(None, **{**options, "pad_to": checked_padding(options["pad_to"])})
    if "pad_to" in kind.options and not problems.only:
        padding, tried = default_padding(problems)
        view = _padded_class(env_id, next(iter(tried), None))(None, **{**options, "pad_to": padding})
        for problem in tried:  # A function that draws what cannot be padded is refused here, and not in mid-training.
            view.check(problem)
        return view
    problem = problems.require_one()
    return view_class(env_id, problem)(problem, **options)


def view_for(env_id: str, problem: Problem, **options: Any) -> View:
    _check_names(options, view_class(env_id).options)
    return _view_of(env_id, Problems(problem), options)


def make_batch(env_id: str, size: int, options: Mapping[str, Any]) -> Batch:
    """Check the keywords of `gym.make`, and make a batch of `size` slots from them."""

    def some(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    kind = view_class(env_id)
    optional = ("optimum",) if kind.optimum_is_optional else ()
    _check_names(options, ("graph", "suite", *RULE_NAMES, *_BATCH_OPTIONS, *kind.options, *optional))
    source = _source(options)
    problems = Problems(kind.default_graph if source is None else source, Rules(**some(RULE_NAMES)))
    view = _view_of(env_id, problems, some(kind.options))
    return Batch(
        problems, view, size, **some(_BATCH_OPTIONS), advises=True, optimum=options.get("optimum", not optional)
    )
