"""The roles that an axis can have, the one table of names, and the axes that a method needs."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias

import pandas as pd

from simacc._errors import Fix, SimoutError

Role: TypeAlias = Literal["system", "rep", "obs", "batch", "response"]

NAMES: dict[Role, tuple[str, ...]] = {
    "system": ("system", "scenario"),
    "rep": ("rep", "replication", "run"),
    "obs": ("obs", "observation", "step", "time"),
    "batch": ("batch",),
    "response": ("response",),
}
# In `attrs`: the designs are from `sample`; all runs had the same random numbers.
SAMPLED, ONE_SEED = "simacc_sampled", "simacc_one_seed"
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|sd|variance"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?)?|half[- ]?width|summe|gesamt|mittelwert|moyenne"
    r"|stdev\.[sp]|s\.?e\.?m?|st(an)?d(ard)?\.? err(or)?|(lower|upper) (bound|limit|ci)"
    r"|(\d\d ?% )?(ci|c\.i|confidence( interval)?)"
    r"( ?\(?(\d\d ?%?|low(er)?|high|upper|half[- ]?width)\)?)*)[.:]?",
    re.IGNORECASE,
)

_NUMBER = "( ?(number|num|no|nr|id|index|idx|n))"
_UNIT = "( (s|sec|secs|seconds|ms|us|ns|min|mins|minutes|h|hr|hrs|hours|d|days|years))?"
_ENTITIES = (
    "customer|client|patient|entity|agent|job|order|part|item|packet|request|person|passenger"
    "|vehicle|car|call|caller|task|case|process|particle|user|parcel"
)
_MOMENTS = (
    "arriv(al|e|ed)|start(ed)?|begin|began|end(ed)?|finish(ed)?|depart(ure|ed)?|complet(ion|ed)"
    "|ent(er|ered|ry)|exit(ed)?|leave|left|created|creation|submit(ted)?"
    "|answer(ed)?|abandon(ed)?|done"
)
# What a name suggests, if the values fit. Names are compared word by word, so that `RunId`,
# `run_id` and `Run ID` are the same.
_PATTERNS = {
    "system": f"(scenario|system)({_NUMBER}| ?name| ?label)|escenario|cen[aá]rio|scénario|szenario",
    "design": "(.+ )?(policy|strategy|design|config|configuration|algorithm|algo|alg|method|model"
    "|variant|mode|treatment|scheme|protocol|alternative|option|experiment|arm|setting|condition"
    "|rule|discipline|scheduler|scenario|layout|estimator|controller|solver|heuristic|topology)"
    f"({_NUMBER}| name| type)?",
    "parameter": "[nkpt]|alpha|beta|gamma|delta|epsilon|eps|lambda|lam|mu|rho|sigma|theta|tau"
    "|(.+ )?(param|parameter|capacity|threshold|density|load|snr( db)?|noise( level)?|factor)"
    "|((sample|batch|grid|buffer|population|block|cache|input|problem|network|fleet) )?size"
    "|(arrival|service|learning|mutation) rate|(n|nb|nr|num|number of|no of) ?(servers|agents"
    "|nodes|users|threads|workers|particles|samples|points|machines|simulations|trials|paths)",
    "resources": "((n|nb|nr|num|number of|no of) ?)?(server|cashier|teller|clerk|nurse|doctor|bed"
    "|machine|operator|worker|lane|till|counter|desk|pump|robot|truck|crane|berth|thread|core)s",
    "input": "alpha|beta|gamma|epsilon|lambda|mu|sigma|theta|(.+ )?(param|parameter|input)( .+)?"
    "|(true|sampled|initial|assumed) .+|(arrival|service|learning|mutation|discount) rate",
    "rep": f"(replicate|replica|repetition|reali[sz]ation){_NUMBER}?"
    f"|(sim |simulation |model |mc )?(run|rep|replication|trial|iteration){_NUMBER}"
    f"|(sim|simulation){_NUMBER}|(sim|simulation|model|mc) (run|rep)|run|rep|replication"
    "|corrida|réplica|replicaci[oó]n|replica[cç][aã]o|réplication|répétition|(durch)?lauf",
    "seed": f"(.+ |random|rand|rng|run)?seed( ?set| value| used|{_NUMBER})?|rng|random state",
    # These may also count what happened in a run.
    "maybe rep": "trial|repeat|sim|simulation|sample|game|draw|path|trajectory|instance"
    f"|(repeat|sample|game|draw|path|trajectory|instance){_NUMBER}",
    "run itself": "sim|simulation|trial|instance|game",  # of those, the ones that seldom do
    "run counter": f".+ (run|rep|replicate|replication|repeat|trial){_NUMBER}?",  # beside a seed
    "experiment": f"(experiment|exp|test){_NUMBER}?",  # a replication, if each has one row
    "iteration": f"(iteration|iter|episode){_NUMBER}?",  # a replication, or a step within one
    "numbered rep": r"(rep|replication|run|seed|sim|simulation|trial|path) ?\d+",
    "clock": f"(ticks?|time ?step|step){_NUMBER}?|time ?stamp{_UNIT}|ts|date ?time|dates?"
    "|(env )?now"
    f"|((sim|simulation|simulated|model|current|event) ?(time|clock|step)|clock( time)?){_UNIT}"
    f"|(t|time|elapsed( time)?|ti?empo|temps|zeit){_UNIT}|pass?o",
    "run length": f"(sim|simulation|simulated|model) ?time{_UNIT}",  # a clock, unless it is swept
    "period": "(sim |simulation )?(second|minute|hour|day|week|month|quarter|year|period|slot"
    f"|generation|gen|epoch|round|cycle|frame|turn|d[ií]a|jour|semana){_NUMBER}?",
    "time stamp": f"((time|t) )?((service|queue|processing) )?({_MOMENTS})s?( service)?"
    f"( ?(time|ts|at|date))?{_UNIT}|time (in|out)|.+ed at",
    "stage stamp": r"(?!.*\b(to|until|before|at|wait\w*|delay) \w)"
    f"(time |t )?(.+ )?({_MOMENTS}|request(ed)?|assign(ed)?)"
    f"( (time|ts|at|(in )?system))?{_UNIT}",
    "duration": "(.+ )?(wait|waiting|delay|duration|latency|sojourn|stay|time)( .+)?",
    "time taken": r"(.+ )?(\w*times?|waits?|waited|delay|duration|stay|los|sojourn|latency|lateness"
    "|tardiness|rtt)( .+)?",
    "of an entity": r"(.+ )?(arriv\w+|depart\w*|seen|found|id|within|late|tardy|breach\w*)( .+)?",
    "accumulated": r"(.+ )?(mean|avg|average|total|sum|cum\w*|running|max|min)( .+)?",
    "state": r"(.+ )?(queue ?(length|len|size|depth)|q ?len(gth)?|stock|inventory|on hand|backlog"
    r"|backorders|wip|occupancy|(tank|water|buffer|fill) level|(n|num|number|count)( of)?( \w+)?"
    r" (in (the )?(queue|system|service|use)|waiting|busy))\d*( .+)?",
    # These also name durations and flags.
    "maybe state": r"(.+ )?(queued?|waiting|busy|idle|occupied|in (system|service|use)|infected)"
    r"\d*( .+)?",
    "flow": "(.+ )?(costs?|prices?|orders?|demand|out|change|delta|returns?)( .+)?",
    "gain": "(.+ )?(pay(off|out)|prize|winnings|profit|gain|loss|revenue|bet|stake)s?( .+)?",
    "row number": rf"(unnamed|level)( \d+)+|column 1|index|idx|(row|serial){_NUMBER}|number"
    "|(s[lr]? )?no|nr",
    "entity": f"({_ENTITIES})({_NUMBER}| name)?|(unique )?id|pid|name",
    "switch": "(use|with|enable) .+|.+ enabled",
    "unnamed": r"column \d+",
    "id": r"(.+ )?(id|uid)( \d)?",
    "numbering": ".+ (number|num|no|nr|id|index|idx)",
    "label": "(.+ )?(type|class|category|code)|(next |from |to )?(depot|node|station|site|zone"
    "|region|group|lane|machine|resource|channel|row|col|column)",
    "part": "(stage|phase|resource|station|workstation|queue|node)( name)?",
    "description": "description",
    "attribute": "server|teller|counter|priority",  # a label, in a row per entity
    "event": "(event|activity|action)( name| type)?",
    "notes": "(note|comment|remark|description|message|error)s?",
    "measure": "((performance|output|response) )?(metric|measure|kpi|statistic|stat|variable"
    "|indicator|quantity|output|data item)( name)?|(response|result) name",
    "maybe measure": "name|key|item|attribute|var|field|outcome|result|measurement|label",
    "value": "values?|val",
    "any value": "values?|val|[a-z]|result|mean|average|avg|estimate|amount|data|number|count",
    "unit": "units?",
    "result": "(.+ )?(mean|avg|average|median|max|min|peak|total|sum|count|final|best|success"
    "|successful|outcome|result|status|state|winner|won|win|reason|completed|finished|failed"
    "|failure|converged|score|reward)( .+)?|bottleneck( station| machine| resource| name)?"
    "|cause( of .+)?",
    "mean": "(.+ )?(mean|avg|average)( .+)?",
    "record": "(.+ )?(max|maximum|peak|best|longest|highest)( .+)?",
    "spread": r"(.+ )?(sd|std|stdev|stddev|standard (dev\w*|error)|se|sem|stderr|ci(9\d)?"
    r"|half ?width|conf(idence)? (int\w*|low\w*|high|upper))( .+)?",
    "quantile": r"(.+ )?(median|percentile|quantile|[pq](0?5|10|25|50|75|9\d+)|lower|upper)( .+)?",
    "number of runs": "((n|nb|nr|num|number of|no of|total) ?)?(runs|reps|replications|replicates"
    "|repetitions|sims|simulations|seeds|trials|games)|(run|rep|replication|trial|seed) count",
    "count": "n|(.+ )?count|(n|num|number) .+|arrivals|served|(" + _ENTITIES + ")s",
}
_COMPILED = {kind: re.compile(pattern) for kind, pattern in _PATTERNS.items()}


@lru_cache(maxsize=16_384)
def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " number ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_named(name: Hashable, *kinds: str) -> bool:
    """Whether the table of names lists `name` under one of these kinds."""
    words = _words(name[:200]) if isinstance(name, str) else ""
    return any(_COMPILED[kind].fullmatch(words) for kind in kinds)


@dataclass(frozen=True)
class RequiredAxes:
    """The axes that a method consumes."""

    required: tuple[Role, ...] = ()  # filled in this order, first from the rows, then the columns
    wanted: tuple[Role, ...] = ()  # optional; filled in the same way if the data has them
    keeps_copies: bool = False  # replications that are exact copies are no fault

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.required + self.wanted


EACH_RUN = RequiredAxes(("obs",))
EACH_REP = RequiredAxes(("rep",))
POOLED_RUNS = RequiredAxes(("obs",), wanted=("rep",))


@lru_cache(maxsize=32_768)
def role_of(name: Hashable) -> Role | None:
    return _ROLE_OF.get(name.strip().casefold()) if isinstance(name, str) else None


def is_clock_name(name: Hashable) -> bool:
    """Whether this name of the obs axis could also be the name of a column of measurements."""
    return isinstance(name, str) and name.strip().casefold() in ("time", "step")


def hints_at_reps(name: Hashable) -> bool:
    """Whether the name suggests replications, so that using the axis as rep needs no warning."""
    kinds = ("rep", "seed", "maybe rep", "iteration", "row number")
    return is_named(name, *kinds) or str(name).startswith("dim_") or name in ("i", "id")


def named_like_seed(name: Hashable) -> bool:
    return is_named(name, "seed")


def named_like_summary(label: Hashable) -> bool:
    return isinstance(label, str) and bool(_SUMMARY.fullmatch(label))


def check_distinct_roles(candidates: Iterable[tuple[Hashable, Role | None]]) -> None:
    """Raise if two of the (name, role) pairs claim one role."""
    claimed: dict[Role, Hashable] = {}
    for name, role in candidates:
        if role is None:
            continue
        if role in claimed:
            hint = (
                f"Choose with {Fix.label({role: claimed[role]})}, or rename the other."
                if role in ("system", "rep", "obs") and claimed[role] != name
                else "Rename or drop one of them."
            )
            raise SimoutError(
                f"Both {claimed[role]!r} and {name!r} could be the {role} axis. {hint}"
            )
        claimed[role] = name


def role_of_batch(found: Iterable[Role | None], required_axes: RequiredAxes) -> Role:
    """The role of a batch axis: obs, or rep if there is no rep axis."""
    present = set(found)
    serves_as_rep = "obs" in present or (
        "rep" in required_axes.required and "obs" not in required_axes.required
    )
    if "rep" not in present and serves_as_rep:
        return "rep"
    return "batch" if "obs" in present else "obs"


def named_like_rep(label: Hashable) -> bool:
    """Whether the label clearly names a replication, as 'Rep 1' does."""
    return (
        isinstance(label, str)
        and label.lstrip()[:1] in "rRsStTpP"
        and is_named(label, "numbered rep")
    )


def numbered_like_reps(labels: pd.Index) -> bool:
    """Whether the labels count from 0 or 1, as numbers or as the text of a CSV header."""
    text = [str(label) for label in labels]
    return any(text == [str(first + i) for i in range(len(text))] for first in (0, 1))


def missing_axis(role: Role, method: str, present: Iterable[Hashable], hint: str) -> SimoutError:
    names = ", ".join(repr(name) for name in present if name is not None)
    known = " or ".join(repr(name) for name in NAMES[role])
    otherwise = (
        " The observations of one run are not replications: for those, use batch_means_ci() or "
        "obm_ci(), or make batches with batch_means()."
        if role == "rep"
        else ""
    )
    return SimoutError(
        f"{method} needs {'an' if role == 'obs' else 'a'} {role} axis and found none: nothing is "
        f"called {known}{f' (the axes are {names})' if names else ''}. {hint}{otherwise}"
    )
