"""What a column's name says about the column."""

import re

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "epoch", "elapsed", "index", "idx", "zeit", "temps", "tiempo"}
_COUNTER_WORDS = _TIME_WORDS | {"t", "ts", "i", "k", "n", "#", "no", "nr", "id", "row", "seq", "step", "tick", "count"}
_COUNTER_WORDS |= {"sample", "samples", "slot", "subframe", "frame", "sfn", "tti", "unnamed", "counter"}
_COUNTER_WORDS |= {
    "s",
    "ms",
    "us",
    "ns",
    "sec",
    "second",
    "seconds",
    "millis",
    "hour",
    "minute",
    "day",
    "month",
    "year",
}
_UNIT = re.compile(r"[\[(].*[\])]|(in )?(dbm?|[mnuµμ]?s|sec|seconds?|units?|flag|bool(ean)?|0/1|1/0|[-#])?")
_BLOCKED = r"block(?:ed|ages?|ing|ers?)|nlos|non ?los|obstruct|occlu"


def words(name: str) -> list[str]:
    """A name's words in lower case, however they are joined: `isBlocked`, `is_blocked` or `Is blocked`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+|#", spaced.casefold())


def folded(name: str) -> str:
    return "".join(words(name))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell.strip().lower()))


def says_time(name: str) -> bool:
    return not _TIME_WORDS.isdisjoint(words(name))


def says_time_or_counter(name: str) -> bool:
    return not _COUNTER_WORDS.isdisjoint(words(name))


def says_only_time(name: str) -> bool:
    return bool(words(name)) and _COUNTER_WORDS.issuperset(words(name))


def says_notes(name: str) -> bool:
    return bool(re.fullmatch(r"(note|comment|remark|description)s?", folded(name)))


def says_which_link(name: str) -> bool:
    return bool(
        re.fullmatch(r"(ue|user|link|device|modem|receiver)(id|name|index|idx|no)?|variable|rnti", folded(name))
    )


def says_other_quantity(name: str) -> bool:
    """Whether it names something that can be negative, and so would pass for received power."""
    others = {"lat", "latitude", "lon", "lng", "longitude", "rsrq", "noise", "azimuth", "attenuation", "temperature"}
    return not others.isdisjoint(words(name))


def one_is_blocked(name: str) -> bool | None:
    """Whether 1 means blocked under this name; None if it can be read both ways, as `LOS/NLOS` can."""
    text = " ".join(words(name))
    stated = stated_meaning(name)
    if stated is not None:
        return stated
    if re.search(r"\b(block|outage|n los)\b", text) and not re.search(_BLOCKED, text):
        return None
    if not re.search(_BLOCKED, text) or re.search(rf"(\b(not|no|non) ?|un)({_BLOCKED})|({_BLOCKED}) ?free", text):
        return bool(re.search(r"\b(not|no) ?(los|clear)\b", text))
    return None if re.search(r"(?<!non )\b(los|clear)\b", text) else True


def stated_meaning(text: str) -> bool | None:
    """Whether 1 means blocked by a legend such as `1 = blocked` or `0: NLOS`; None without one."""
    legend = re.search(rf"\b(1|0|true|false)\s*(?:=|:|is|means)\s*(?:({_BLOCKED})|los|clear)", text.lower())
    return (legend[1] in ("1", "true")) == bool(legend[2]) if legend else None
