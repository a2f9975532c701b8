"""Column names, and what they suggest that a column holds. Names are compared in the form that `column_key` gives."""

import re
from collections.abc import Iterable

from osm_gym.tables.table import column_key

# Best name first: a file with both "weight" and "value" means "weight".
TYPE_NAMES = ("type", "types", "onlinetype", "online", "source", "src", "from", "fromnode", "left", "row", "node1")
OFFLINE_NAMES = ("offline", "offlinevertex", "target", "dst", "to", "tonode", "right", "column", "col", "node2")
WEIGHT_NAMES = ("weight", "weights", "edgeweight", "value", "w")
RATE_NAMES = ("rate", "rates", "arrivalrate", "lambda", "λ")
CAPACITY_NAMES = ("capacity", "capacities")
BUDGET_NAMES = ("budget", "budgets")
PERIOD_NAMES = ("period", "hour", "slot")
BY_ROLE = {
    "type": TYPE_NAMES,
    "offline": OFFLINE_NAMES,
    "weight": WEIGHT_NAMES,
    "rate": RATE_NAMES,
    "capacity": CAPACITY_NAMES,
    "budget": BUDGET_NAMES,
}
# These names give roles only where there are budgets.
BY_ROLE_WITH_BUDGETS: dict[str, tuple[str, ...]] = {
    "type": ("keyword", "keywords", "query"),
    "offline": ("advertiser", "bidder", "campaign"),
    "weight": (column_key("bid"), "bids", "bidvalue", "bidamount", "maxcpc", "cpc"),
}
SIDE_NAMES = TYPE_NAMES + OFFLINE_NAMES
ROLE_NAMES = (*SIDE_NAMES, *WEIGHT_NAMES, *RATE_NAMES, *CAPACITY_NAMES, *BUDGET_NAMES)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Kinds of things that people match. Such a word is more likely to head a column than to be a vertex.
_ENTITIES = _set(
    """account actor ad advertiser agent applicant area article author bidder book buyer cab campaign candidate car
    category channel child city class client clinic college company consumer courier course customer demand department
    depot dest destination doctor donor driver dropoff employee employer end event facility film firm group guest
    hashtag head host hospital hotel hub impression item job keyword label listing location machine man member mentee
    mentor movie name node nurse offer order organ origin page paper passenger patient person pickup place player
    position post product project provider publisher query receiver recipient region request resource restaurant
    reviewer ride rider role room school seat segment seller sender server service shift shop site skill slot song
    staff start station store student subject supplier supply table tag tail task taxi teacher team technician ticket
    topic track trip truck tutor user van vehicle vendor vertex viewer visitor volunteer ward warehouse woman worker
    zone"""
)
_GAINS = _set(
    """affinity amount bid clicks count ctr fare freq frequency gain n price prob probability profit quantity rating
    pay points revenue reward score similarity strength utility val wt"""
)
_TIMES = _set("t time timestamp ts date datetime epoch unix unixtime utc created updated at when year month day hour")
_PERIODS = _set(
    """am pm morning noon midday lunch afternoon evening night day early late peak offpeak rush first second mon tue wed
    thu fri sat sun monday tuesday wednesday thursday friday saturday sunday"""
)
_IDS = _set("id ids uid uuid guid key index idx no code zip unnamed")
_COSTS = _set("cost costs distance dist km miles duration minutes seconds eta latency delay wait penalty loss rank")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def names_an_entity(name: str) -> bool:
    """Return whether a name is a kind of thing, like "driver", "Riders", "pickup zone" or "foo_id", but not "van 1"."""
    words = _words(name)
    if not words or re.search(r"\d", name):
        return column_key(name) in SIDE_NAMES
    plain = {column_key(name), column_key(name).removesuffix("s")}
    return bool(plain & {*_ENTITIES, *SIDE_NAMES}) or is_id(name) or {words[-1], words[0]} <= _ENTITIES


def names_a_gain(name: str) -> bool:
    return column_key(name) in WEIGHT_NAMES or bool(_GAINS.intersection(_words(name)))


def names_a_budget(name: str) -> bool:
    return "budget" in _words(name)


def names_both_sides_of_bids(header: Iterable[str]) -> bool:
    """Return whether a header has both a keyword and an advertiser, under any of their usual names."""
    keys = set(map(column_key, header))
    return all(keys.intersection(BY_ROLE_WITH_BUDGETS[side]) for side in ("type", "offline"))


def names_a_period(name: str) -> bool:
    return len(name) == 1 or re.search(r"\d", name) is not None or bool(_PERIODS.intersection(_words(name)))


def is_id(name: str) -> bool:
    words = _words(name)
    return bool(words) and (
        words[-1] in _IDS or words[0] == "id" or words[-1].removesuffix("id") in _ENTITIES - {*words}
    )


def is_time(name: str) -> bool:
    # "revenue_per_hour" is a gain, but "rating_date" is a time.
    words = _words(name)
    if "per" in words or not words:
        return False
    stamped = words[-1].endswith(("time", "timestamp", "datetime")) or words[-1] in _TIMES
    return stamped or (bool(_TIMES.intersection(words)) and not names_a_gain(name))


def never_a_weight(name: str) -> str | None:
    """Return "a time", "an id" or "a cost" if the name says that the column holds one, and otherwise None.

    A cost cannot serve as a weight, since more of it is worse.
    """
    if is_time(name):
        return "a time"
    if is_id(name) or re.search(r"[a-z]{4}(?<!b)(?<!pa)(?<!val)id$", name.casefold()):  # Such as "sessionid".
        return "an id"
    return "a cost" if _COSTS.intersection(_words(name)) or name.casefold().endswith("cost") else None
