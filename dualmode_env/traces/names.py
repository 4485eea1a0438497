"""What a column's name says about the column."""

import re

_CLOCK_WORDS = {"time", "timestamp", "datetime", "date", "epoch", "elapsed", "zeit", "temps", "tiempo"}
_TIME_WORDS = _CLOCK_WORDS | {"index", "idx"}
_COUNTER_WORDS = _TIME_WORDS | {"#", "no", "id", "row", "seq", "step", "tick", "count", "counter", "sample", "samples"}
_COUNTER_WORDS |= {"slot", "subframe", "frame", "sfn", "tti", "unnamed", "hour", "minute", "day", "month", "year"}
_TIME_UNITS = {unit: unit for unit in ("s", "ms", "us", "ns")} | {
    "sec": "s",
    "second": "s",
    "seconds": "s",
    "millis": "ms",
}
_MORE_TIME_UNITS = {"secs": "s", "msec": "ms", "usec": "us", "μs": "us", "nsec": "ns"}
_MORE_TIME_UNITS |= {"milli": "ms", "micro": "us", "nano": "ns"}
_SIZE_UNITS = {unit: {unit} for unit in ("bit", "byte", "kbit", "kbyte", "mbit", "mbyte")} | {"octet": {"byte"}}
_SIZE_UNITS |= {"kb": {"kbit", "kbyte"}, "mb": {"mbit", "mbyte"}}
_BANDS = {"microwave": "microwave|sub ?6|fr1", "mmWave": "mm ?wave|fr2"}
# Alone they name a counter, but they also tell links apart, as in `snr_i` and `nr_ssSinr`.
_HINTS = _COUNTER_WORDS | {"t", "ts", "i", "k", "n", "nr", *_TIME_UNITS}
# Links of one file should agree in each of these.
_KINDS = (
    {"LTE": r"\b(lte|4g)", "NR": r"\b(nr|5g)\b"},
    _BANDS,
    {"RSRP": "rsrp", "RSSI": "rssi", "SNR": "si?nr"},
)
_UNIT = re.compile(r"[\[(].*[\])]|(in )?(dbm?|[mnuµμ]?s|sec|seconds?|units?|flag|bool(ean)?|0/1|1/0|[-#])?")
_BLOCKED = r"block(?:ed|ages?|ing|ers?)|nlos|non ?los|obstruct|occlu"


def words(name: str) -> list[str]:
    """A name's words in lower case, however they are joined: `isBlocked`, `is_blocked` or `Is blocked`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+|#", spaced.casefold())


def folded(name: str) -> str:
    return "".join(words(name))


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text.strip().lower()))


def says_time(name: str) -> bool:
    return not _TIME_WORDS.isdisjoint(words(name))


def says_clock(name: str) -> bool:
    return not _CLOCK_WORDS.isdisjoint(words(name)) or words(name) in (["t"], ["ts"])


def time_unit(name: str) -> str | None:
    spelled = re.sub(r"(milli|micro|nano)sec\w*", r"\1", name.replace("'s", ""), flags=re.IGNORECASE)
    return next(filter(None, map((_TIME_UNITS | _MORE_TIME_UNITS).get, words(spelled))), None)


def size_units(name: str) -> set[str]:
    """Those that it may mean."""
    spelled = re.sub(r"(k)ilo ?|(m)ega ?", r"\1\2", " ".join(words(name)))
    return next(filter(None, (_SIZE_UNITS.get(word.removesuffix("s")) for word in spelled.split())), set())


def _kind_among(kinds: dict[str, str], name: str) -> str | None:
    return next((kind for kind, signs in kinds.items() if re.search(signs, " ".join(words(name)))), None)


def band(name: str) -> str | None:
    return _kind_among(_BANDS, name)


def says_dbm(name: str) -> bool:
    return bool(re.search(r"rsrp|rssi|dbm", folded(name)))


def says_received_power(name: str) -> bool:
    return says_dbm(name) or not {"rx", "rss", "power"}.isdisjoint(words(name))


def says_snr(name: str) -> bool:
    return bool(re.search(r"si?nr", folded(name)))


def says_relative(name: str) -> bool:
    """Whether its level may well be 0 dB or more."""
    in_words = not {"gain", "rel", "relative", "normalised", "normalized"}.isdisjoint(words(name))
    return (in_words or says_snr(name)) and not says_dbm(name)


def says_linear(name: str) -> bool:
    """A bare `mw` may stand for microwave."""
    text = " ".join(words(name))
    in_words = re.search(r"\b((milli)?watts?|lin|linear|[uμnp]w|(power|rx|rss|p) m?w)\b", text)
    return bool(in_words or re.search(r"[\[(]m?W[\])]", name)) and not re.search(r"\bdbm?\b", text)


def says_loss(name: str) -> bool:
    return not {"loss", "pathloss", "pl", "attenuation"}.isdisjoint(words(name))


def says_counter(name: str) -> bool:
    return not _COUNTER_WORDS.isdisjoint(words(name))


def hints_at_counter(name: str) -> bool:
    return not _HINTS.isdisjoint(words(name))


def says_only_time(name: str) -> bool:
    return bool(words(name)) and _HINTS.issuperset(words(name))


def says_signal(name: str) -> bool:
    return bool(re.search(r"si?nr|rsrp|rssi|power|signal|gain|\bdbm?\b", " ".join(words(name))))


def mixed_kinds(names: list[str]) -> str:
    """Such as "LTE and NR"; empty if the names agree."""
    for kinds in _KINDS:
        found = {kind for name in names if (kind := _kind_among(kinds, name))}
        if len(found) > 1:
            return " and ".join(sorted(found))
    return ""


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
