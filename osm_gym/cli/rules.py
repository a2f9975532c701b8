"""The flags for the rules of play, which `compare` and `train` share."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from osm_gym.cli import options
from osm_gym.support.errors import GuessWarning, InputError
from osm_gym.support.text import printable

if TYPE_CHECKING:
    from osm_gym.arrivals.logs.log import ArrivalLog
    from osm_gym.engine.rules import Rules
    from osm_gym.evaluation.results.record import Fit
    from osm_gym.graphs.type_graph import TypeGraph


@dataclass(frozen=True)
class RuleFlags:
    """The rules of play and the log, as the command line gave them."""

    keywords: dict[str, Any]  # The keywords of `compare`, with the whole log and a list of references.
    log: "ArrivalLog | None"
    fit: "Fit"
    fits: bool | None  # Whether to fit rates to the log. With None, `fit_for` decides from the graph.

    def fit_for(self, graph: "TypeGraph") -> "Fit | None":
        """Return how to fit a graph to the log, or None if it is not to be fitted.

        By default it is fitted if the log's trips make it a fleet, or if all its rates are 1, as when it was given
        none.
        """
        from osm_gym.evaluation.log_fit import needs_fleet

        if self.log is None:
            return None
        builds_fleet = needs_fleet(graph, self.log)
        if builds_fleet and self.fits is False:
            raise InputError(
                f"To play these trips, {graph.name} must be fitted to them as a fleet. Leave out --no-fit."
            )
        fits = builds_fleet or (graph.period_rates == 1).all() if self.fits is None else self.fits
        return self.fit if fits else None

    def fitted(self, graph: "TypeGraph") -> "TypeGraph":
        from osm_gym.evaluation.log_fit import fitted

        return graph if self.log is None or not (fit := self.fit_for(graph)) else fitted(graph, self.log, fit)

    def for_training(self) -> "Rules":
        """Return the rules to train under, with the last reference given and the log's days before --fit-until."""
        from osm_gym.engine.rules import Rules
        from osm_gym.evaluation.log_fit import fitted_and_played

        for caution in self.log.cautions() if self.log else ():
            options.say(printable(f"Warning: {caution}"))
        rules = Rules(**self.keywords | {"reference": self.keywords["reference"][-1]})
        return rules if self.log is None else rules.replace(arrivals=fitted_and_played(self.log, self.fit)[0])


def rule_flags(
    *,
    arrivals: Annotated[str | None, typer.Option(help=options.ARRIVALS_HELP, show_default="poisson")] = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(
            help=f"{options.REFERENCE_HELP} Repeat the flag to compare under both.", show_default="natural-lp"
        ),
    ] = None,
    ties: options.Ties = "random",
    free_disposal: options.FreeDisposal = True,
    true_rates: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw arrivals at these rates, while the policies know only the graph's."),
    ] = None,
    noise: options.Noise = 0.0,
    duration_law: options.DurationLaw = "fixed",
    arrival_log: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE|NAME",
            help="Play the real arrivals in this table of times and types. Repeat the flag for several files.",
        ),
    ] = None,
    time_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The log's column of arrival times, or several, as in DATE,TIME."),
    ] = None,
    type_column: Annotated[str | None, typer.Option(metavar="COLUMN", help="The log's column of types.")] = None,
    episode_column: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The log's column that names each row's episode.",
            show_default="an episode per calendar day",
        ),
    ] = None,
    destination_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The log's column of the offline vertices where trips end.")
    ] = None,
    duration_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The log's column of trip durations. This makes the graph a fleet."),
    ] = None,
    duration_unit: Annotated[
        str | None,
        typer.Option(
            metavar="UNIT",
            help="The unit of those durations, such as ms, minutes, hours or days.",
            show_default="the header's, or seconds",
        ),
    ] = None,
    end_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The log's column of trip end times, in place of durations.")
    ] = None,
    episode_days: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many of the log's days make one episode, for stays that outlast a day.",
            show_default="1",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="The zone whose days and clock count in the log, such as Europe/Oslo.",
            show_default="as written",
        ),
    ] = None,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="Whether 03/04/2014 in the log is 3 April or March 4."),
    ] = None,
    log_sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The log's sheet in an Excel workbook.")] = None,
    log_encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The log's text encoding.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Leave out the log's days before this date.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Leave out the log's days from this date on.")
    ] = None,
    skip_bad_rows: options.SkipBadRows = False,
    skip_empty_days: Annotated[
        bool, typer.Option("--skip-empty-days", help="Leave out days with no arrivals.")
    ] = False,
    fit_until: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="Fit the rates, or a fleet, on the log's days before this date. "
            "train plays those days, and compare plays the rest.",
        ),
    ] = None,
    periods: Annotated[
        int | None, typer.Option(metavar="N", help="Fit separate rates for N equal parts of the day.")
    ] = None,
    fit: Annotated[
        bool | None, typer.Option(help="Whether to fit rates to the log.", show_default="if the graph has none")
    ] = None,
) -> RuleFlags:
    from osm_gym.arrivals.logs.reading import read_log
    from osm_gym.evaluation.results.record import Fit

    reading: dict[str, Any] = {"time": time_column, "type": type_column, "episode": episode_column}
    reading |= {"destination": destination_column, "duration": duration_column, "end": end_column}
    reading |= {"day_first": day_first, "sheet": log_sheet, "encoding": log_encoding}
    reading |= {"since": since, "until": until, "skip_empty_days": skip_empty_days}
    reading |= {"duration_unit": duration_unit, "timezone": timezone}
    reading |= {} if episode_days is None else {"episode_days": episode_days}
    asks_for_fit = fit_until is not None or periods is not None
    if arrival_log is None and (asks_for_fit or fit or any(reading.values()) or day_first is False):
        raise InputError("--fit-until, --periods and the flags for a log's columns need a log. Add --arrival-log FILE.")
    if arrival_log is not None and arrivals is not None:
        raise InputError(f"Arrivals come from --arrival-log or from --arrivals {arrivals}. Leave one of them out.")
    if asks_for_fit and fit is False:
        raise InputError("--fit-until and --periods say how to fit rates. Leave them out, or leave out --no-fit.")
    with warnings.catch_warnings(action="ignore", category=GuessWarning):  # Each command gives the log's cautions.
        log = None if arrival_log is None else read_log(arrival_log, skip_bad_rows=skip_bad_rows, **reading)
    if log is not None:
        options.say(printable(log.describe()))
    keywords: dict[str, Any] = {"arrivals": log or arrivals or "poisson", "reference": reference or ["natural-lp"]}
    keywords |= {"ties": ties, "free_disposal": free_disposal, "true_rates": true_rates, "noise": noise}
    keywords["duration_law"] = duration_law
    return RuleFlags(keywords, log, Fit(fit_until, periods), asks_for_fit or fit)
