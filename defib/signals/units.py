"""The one reader of units, for every heading, row of units and file header."""

import re
import unicodedata
from typing import Literal

from defib.base.errors import InputError

#: Each is converted to defib's own unit: ms, mV, mm, Hz or mA.
Quantity = Literal["time", "potential", "length", "rate", "current"]

TIME_NAMES = (
    *("time", "t", "times", "timestamp", "elapsed time", "sample interval"),
    *("zeit", "temps", "tiempo", "tempo", "tijd"),
)

_PREFIXES = {
    "k kilo": 1e3,
    "c centi": 1e-2,
    "m milli": 1e-3,
    "u micro mikro": 1e-6,
    "n nano": 1e-9,
    "p pico": 1e-12,
}


def _metric(spellings: str, size: float, prefixes: str) -> dict[str, float]:
    """Every spelling with each of these prefixes. No heart needs mega, so case can be ignored."""
    scales = {"": 1.0}
    for names, scale in _PREFIXES.items():
        if names[0] in prefixes:
            scales |= dict.fromkeys(names.split(), scale)
    return {
        prefix + spelling: float(f"{size * scale:g}")
        for prefix, scale in scales.items()
        for spelling in spellings.split()
    }


_FACTORS: dict[Quantity, dict[str, float]] = {
    "time": {
        **_metric("s sec secs second seconds sek sekunden secondes segundos", 1e3, "mun"),
        **{"millis": 1.0, "micros": 1e-3},
        **_metric("min mins minute minutes", 6e4, ""),
        **_metric("h hr hrs hour hours", 3.6e6, ""),
        **_metric("d day days", 8.64e7, ""),
    },
    "potential": _metric("v volt volts", 1e3, "kmun"),
    "length": {
        **_metric("m meter meters metre metres", 1e3, "cmu"),
        **{"dm": 100.0, "micron": 1e-3, "microns": 1e-3},
        **_metric("in inch inches", 25.4, ""),
    },
    "rate": _metric("hz hertz 1/s /s s-1 s^-1 samples/s samples/sec sa/s s/s sps fps", 1.0, "k"),
    "current": _metric("a amp amps ampere amperes", 1e3, "mun") | {"pa": 1e-9},
}
_USUAL = {
    "time": "s, ms or us",
    "potential": "V, mV or uV",
    "length": "m, cm, mm or um",
    "rate": "Hz or kHz",
    "current": "A, mA or uA",
}
_UNCALIBRATED = ("au", "arb", "arbunits", "arbitraryunits", "adu", "adc", "counts", "lsb", "nu")
_OTHER_UNITS = re.compile(r"-|%|[hms:.]*:[hms:.]*|mmhg|ohm|°c|[munp]?mol(/l)?|[mup]?[va]/\w+|px|ft")

#: Words that name a quantity, so that whatever else such a heading holds is its unit.
_NAMES: dict[Quantity, tuple[str, ...]] = {
    "time": (*TIME_NAMES, "start", "end"),
    "length": ("x", "y", "z"),
    "rate": ("fs", "sr", "rate", "samplerate", "samplingrate"),
}
_FILLERS = re.compile(
    r"\d+|time|t|stamps?|steps?|points?|axis|vec(tor)?|values?|data|elapsed|rel(ative)?|"
    r"abs(olute)?|raw|corrected|pos(ition)?|coord(inate)?s?|loc(ation)?|cent(re|er)|electrodes?"
)
_BRACKETED = re.compile(r"(.*?)[\s_]?[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_WORD_BREAK = re.compile(r"[\s_/,.:-]+|(?<=[a-z]{2})(?=[A-Z][a-z])")
_MULTIPLE = re.compile(r"[x×*]?\s*(?:10\^(-?\d{1,2})|(\d*\.?\d+(?:e[+-]?\d{1,2})?))\s*[x×*]?\s*")
# Without a quantity to go by, V_m, tau_h and I_Na must keep their endings.
_SURE_SUFFIX = re.compile(
    r"(.+?)(?:[_ /]|[_ ]in[_ ]|, )"
    r"([muμµ]?(?:s|secs?|v)|(?:milli|micro)?(?:seconds|volts?)|[cmuμµ]m|k?hz|(?-i:[muμµnp]A))",
    re.I,
)


def factor(unit: str, quantity: Quantity) -> float | None:
    """What turns values in `unit` into ms, mV, mm, Hz or mA; None if it is no such unit."""
    text, multiple = _plain(unit), 1.0
    if _key(text) not in _FACTORS[quantity] and (match := _MULTIPLE.match(text)):
        multiple = 10.0 ** int(match[1]) if match[1] else float(match[2])
        text = text[match.end() :]
    return multiple * _FACTORS[quantity].get(_key(text), 0.0) or None


def required_factor(unit: str, quantity: Quantity, place: object) -> float:
    """The `factor`, or a refusal that starts with `place`."""
    found = factor(unit, quantity)
    if found is None:
        raise InputError(f"{place}: unknown unit of {quantity} '{unit}'; use {_USUAL[quantity]}")
    return found


def ratio(unit: str, other: str) -> float | None:
    """What turns values in `unit` into the `other`; None if that is not known."""
    for quantity in _FACTORS:
        if (size := factor(unit, quantity)) and (target := factor(other, quantity)):
            return size / target
    return 1.0 if _key(_plain(unit)) == _key(_plain(other)) else None


def is_uncalibrated(unit: str) -> bool:
    """Whether the unit says that there is none, as 'a.u.' and 'counts' do."""
    return _key(_plain(unit)) in _UNCALIBRATED


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    return (
        (cell[:1] in ("(", "[") and not re.fullmatch(r"\d+[.,]\d+", cell[1:-1]))
        or any(factor(cell, quantity) for quantity in _FACTORS)
        or is_uncalibrated(cell)
        or bool(_OTHER_UNITS.fullmatch(_plain(cell)))
    )


def names_a_quantity(heading: str) -> bool:
    """Whether the heading is that of a time or a coordinate."""
    return any(split_unit(heading, kind)[0].lower() in _NAMES[kind] for kind in ("time", "length"))


def split_unit(heading: str, quantity: Quantity | None = None) -> tuple[str, str]:
    """("Time", "s") from "Time (s)", "Time [s]", "Time/s" or "Time_s"; the unit may be empty.

    With a `quantity`, every spelling of its units is found, and so is the unknown one of "x_ft".
    """
    short = heading[:200].strip()
    if match := _BRACKETED.fullmatch(short):
        name, unit = match[1].strip().removesuffix(" in"), match[2].strip().removeprefix("in ")
        return (name, unit) if unit.strip("-") else split_unit(name, quantity)
    if quantity and (found := _split_words(short, quantity)):
        return found
    match = _SURE_SUFFIX.fullmatch(short)
    return (match[1].strip(), match[2]) if match else (heading, "")


def _split_words(heading: str, quantity: Quantity) -> tuple[str, str] | None:
    names = _NAMES.get(quantity, ())
    if heading.lower() in names:
        return heading, ""
    if quantity in ("time", "length") and factor(heading, quantity):
        return "", heading
    for gap in _WORD_BREAK.finditer(heading):
        name, unit = heading[: gap.start()], heading[gap.end() :]
        if name and _key(_plain(unit)) in _FACTORS[quantity]:
            return re.sub(r"(?i:[\s_]in)$|(?<=[a-z])In$", "", name), unit
    for name in names:  # joined, as in "xcm" and "timeMS"
        rest = heading[len(name) :]
        joined = heading.lower().startswith(name) and len(rest) > 1 and rest.isalpha()
        if joined and (factor(rest, quantity) or _OTHER_UNITS.fullmatch(rest.lower())):
            return heading[: len(name)], rest
    if quantity == "potential" and (match := re.fullmatch(r"(.*[\dI]|a?V[RLF])([muμµ]V)", heading)):
        return match[1], match[2]
    words = [word for word in _WORD_BREAK.split(heading) if word]
    at = next((i for i, word in enumerate(words) if word.lower() in names), None)
    if at is None or quantity == "rate":
        return None
    unknown = [word for word in words[at + 1 :] if not _FILLERS.fullmatch(word.lower())]
    unknown = [word for word in unknown if word.lower() not in (*names, "in")]
    return (" ".join(words[: at + 1]), " ".join(unknown)) if unknown else None


def _plain(unit: str) -> str:
    # "Â" is what a micro sign gains when UTF-8 is read as Windows-1252.
    text = unicodedata.normalize("NFKC", unit[:200]).replace("Â", "").replace("Î1⁄4", "u")
    return text.lower().replace("μ", "u").replace("−", "-").strip(" '\"()[]")


def _key(plain: str) -> str:
    return re.sub(r"[\s._]|(?<=[a-z])-(?=[a-z])", "", plain)
