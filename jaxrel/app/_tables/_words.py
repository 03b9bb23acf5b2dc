"""The headers and marks that people use."""

import functools
import re
import unicodedata

UNIT = r"h|hrs?|hours?|s|secs?|seconds?|mins?|minutes?|d|days?|weeks?|months?|y|yrs?|years?|k?cycles?|km|mi|miles?"
_SPAN = (
    r"(life ?)?times?|life|lives|ages?|durations?|hours|hrs|minutes|seconds|days|weeks|months|years|k?cycles|km|miles"
    r"|kilomet(er|re)s|mileage|distance|revolutions|[tc][tb]f|(run|up)time|zeit|(lebens)?dauer|laufzeit"
    r"|(betriebs)?stunden|zyklen|temps|duree|heures|tiempo|tempo|horas"
)
_KIND = r"failure|fail|event|survival|operating|operation|running|run|service|test|flight|elapsed|total|observed|life"
_UNTIL = r"(to|at|until|before|between|in|on|of) (failures?|fail|event|service|test|operation|removal)( or \w+)?|run"
_BEGIN = r"start(ed)?|begin|install(ed|ation)?|commission(ed|ing)|in service"
_FINISH = r"end(ed)?|stop(ped)?|finish(ed)?|remov(ed|al)|last seen"
INSPECTED = r"((time|age) (of |at )?)?(last|previous) (insp|inspect(ed|ion)|known good|seen ok)( (time|age|at))?"
_HEADERS = {
    "time": rf"((({_KIND}) )?({_SPAN})( ({_UNTIL}))?|state end time|time (failed|(to )?[fs] (or )?[fs]))"
    rf"( (in )?({UNIT}))?|t",
    "event": r"(failure |event |unit )?(status|state)|events?|(is |has )?failed|failures?|fail|[fs] (or )?[fs]|outcome"
    r"|(state|status) [fs] ?(or )?[fs]|(event|failure) (flag|indicator|observed)|dead|died|death|ausfall|ausgefallen"
    r"|statut|estado",
    "censored": r"(is |right )?(censored|suspended)|suspensions?|(cens|censor|censoring)( flag| indicator| code)?"
    r"|(still )?running|survived|zensiert",
    "count": r"counts?|qty|quantity|freq|frequency|n|(n|no|num|number) (of )?(units|items)|anzahl"
    r"|(n|no|num|number) in (state|group)",
    "entry": rf"(entry( age| time)?|age at entry)( (in )?({UNIT}))?",
    "lower": rf"(lower( bound| limit| time)?|{INSPECTED}|interval start)( (in )?({UNIT}))?",
    "upper": rf"(upper( bound| limit| time)?|interval end)( (in )?({UNIT}))?",
    "start": rf"({_BEGIN})( date| on| at| time| date ?time)?|date (of )?({_BEGIN})|startdate",
    "end": rf"({_FINISH})( date| on| at| time| date ?time)?|fail(ed|ure)? (date|on)"
    rf"|date (of )?({_FINISH}|failed|failure)|enddate",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _HEADERS.items()}
ROLES = tuple(_HEADERS)
ANCHORS = ("time", "lower", "upper", "start", "end")

FAILED = {"f", "fail", "failed", "failure", "broken", "dead", "died", "death", "event", "exact", "uncensored"}
FAILED |= {"ausfall", "ausgefallen"}
SUSPENDED = {"s", "susp", "suspend", "suspended", "suspension", "censored", "right censored", "rc", "running", "ok"}
SUSPENDED |= {"still running", "survived", "survivor", "alive", "working", "operating", "in service", "not failed"}
SUSPENDED |= {"no failure", "unfailed", "runout", "run out", "zensiert"}
YES = {"1", "true", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "si"}
NO = {"0", "false", "no", "n", "falsch", "nein", "faux", "non", "falso"}
MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "*"}
# Work that renews a unit which has not failed.
PLANNED = re.compile(r"^pm\d*\b|\b(prevent(at)?ive|planned|scheduled|overhaul(ed)?)\b")

ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?]|FORMULA|MERGED)")
METER = re.compile(r"\b(cum|cumulative|accumulated|total|odo|(odo|hour)?meter|reading|counter|smu|tsn|since new)\b")
SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?", re.ASCII)  # the days of 1927 to 2119, as a spreadsheet counts them

ABOVE, BELOW = ">\u2265\u2267\u2a7e\uff1e", "<\u2264\u2266\u2a7d\uff1c"
_NUMERIC = re.compile(
    rf"(?:[{ABOVE}{BELOW}]=?\s*)?[-+\u2212]?[.,]?\d[\d.,:/'\u2019\s+\-eETZ]*(?i:{UNIT})?\s*[+\uff0b]?"
    r"|\d\d?[ -][A-Za-z]{3,9}[ -]\d+"
)
_SIGN_BEFORE = re.compile(rf"([{ABOVE}{BELOW}])=?\s*([-\u2212]?[.,]?\d.*)")
_SIGN_AFTER = re.compile(rf"([-\u2212]?[.,]?\d.*?)\s*[+\uff0b](\s*(?i:{UNIT}))?")


def folded(text: str) -> str:
    """Text without its letter case, full-width forms and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(header: str) -> str:
    """A header as plain words, without accents or what it has in brackets."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", header[:200]))
    text = re.sub(r"[\u0300-\u036f]|\([^)]*\)|\[[^]]*\]", "", text)
    return re.sub(r"[\W_]+", " ", text.casefold()).strip()


@functools.lru_cache(maxsize=1024)
def role_of(header: str) -> str | None:
    """What a column with this header usually holds."""
    spellings = (words(header), words(header.lower()))
    return next((role for role, pattern in _PATTERNS.items() if any(map(pattern.fullmatch, spellings))), None)


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number or a date, in any spelling."""
    return len(cell) < 100 and _NUMERIC.fullmatch(cell) is not None


def split_sign(cell: str) -> tuple[str, int]:
    """A time without its sign of censoring, and 1 if the life is longer than that, -1 if shorter, and otherwise 0.

    >>> [split_sign(cell) for cell in ("400+ h", ">= 400", "<100", "120")]
    [('400 h', 1), ('400', 1), ('100', -1), ('120', 0)]
    """
    if len(cell) < 100 and (found := _SIGN_BEFORE.fullmatch(cell)):
        return found[2], 1 if found[1] in ABOVE else -1
    if len(cell) < 100 and (found := _SIGN_AFTER.fullmatch(cell)):
        return found[1] + (found[2] or ""), 1
    return cell, 0


def is_plain_number(cell: str) -> bool:
    """Whether a cell looks like a number, and not like a date."""
    return is_numeric(cell) and not re.search(r"\d[-/ ][^\W\d]{3,9}[-/ ]\d|\d[-/]\d|\d\.\d\d?\.\d", cell)


def mark_of(cell: str) -> str:
    """A status mark in the form in which marks are compared."""
    text = re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", folded(cell)).rstrip(".") or folded(cell)
    whole = re.fullmatch(r"(\d+)[.,]0+(e\+?0+)?|(\d)e\+?0+", text)
    return whole[1] or whole[3] if whole else text
