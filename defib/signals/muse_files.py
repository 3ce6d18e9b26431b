"""The signals of a resting ECG in GE's MUSE XML."""

import base64
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from defib.base.errors import InputError, warn
from defib.signals.channels import Channel
from defib.signals.ecg_names import LIMB_LEADS, canonical
from defib.signals.text import read_text
from defib.signals.units import required_factor

_NO_SAMPLE = -32768


def read(path: Path) -> list[Channel]:
    text = read_text(path).lstrip()
    if "<!ENTITY" in text:
        raise InputError("it defines XML entities, which MUSE does not write")
    waveforms = list(ElementTree.fromstring(text).iter("Waveform"))
    if not waveforms:
        raise InputError("this MUSE file has no waveforms; export it with them")
    rhythms = [wave for wave in waveforms if _text(wave, "WaveformType").lower() == "rhythm"]
    if len(rhythms) > 1:
        warn(f"{path}: only the first of its {len(rhythms)} rhythm strips is read")
    wave = (rhythms or waveforms)[0]
    rate = _number(wave, "SampleBase") * 10 ** _number(wave, "SampleExponent", 0)
    return _with_limb_leads([_channel(path, lead, rate) for lead in wave.iter("LeadData")])


def _text(parent: ElementTree.Element, tag: str) -> str:
    return parent.findtext(tag, "").strip()


def _number(parent: ElementTree.Element, tag: str, default: float | None = None) -> float:
    text = _text(parent, tag)
    if not text and default is not None:
        return default
    try:
        return float(text.replace(",", "."))  # MUSE follows the server's language
    except ValueError:
        raise InputError(f"<{tag}> should be a number, but is '{text[:40]}'") from None


def _channel(path: Path, lead: ElementTree.Element, rate: float) -> Channel:
    name, size = _text(lead, "LeadID"), _number(lead, "LeadSampleSize", 2)
    data = base64.b64decode("".join(_text(lead, "WaveFormData").split()), validate=True)
    count = _number(lead, "LeadSampleCountTotal", len(data) // 2)
    if size != 2 or len(data) != 2 * count:
        raise InputError(f"lead '{name}' has {len(data)} bytes, and not {count:g} samples of two")
    stored = np.frombuffer(data, "<i2")
    step = _number(lead, "LeadAmplitudeUnitsPerBit")
    step *= required_factor(_text(lead, "LeadAmplitudeUnits"), "potential", f"lead '{name}'")
    if _text(lead, "LeadOff").upper() == "TRUE":
        warn(f"{path}: lead '{name}' is marked as having come off")
    for tag in ("LeadOffsetFirstSample", "FirstSampleBaseline"):
        if _number(lead, tag, 0):
            warn(f"{path}: <{tag}> of lead '{name}' is not zero, and is not applied")
    if start := _number(lead, "LeadTimeOffset", 0):
        warn(f"{path}: <LeadTimeOffset> of lead '{name}' is taken as {start:g} ms")
    return Channel(name, np.where(stored == _NO_SAMPLE, np.nan, stored * step), "mV", rate, start)


def _with_limb_leads(channels: list[Channel]) -> list[Channel]:
    """MUSE stores I and II, from which the other limb leads follow."""
    held = {canonical(channel.name): channel for channel in channels}
    one, two = held.get("I"), held.get("II")
    if not (one and two) or (len(one.values), one.start_ms) != (len(two.values), two.start_ms):
        return channels
    limbs = [
        held.get(canonical(name))
        or Channel(name, arm * one.values + leg * two.values, "mV", one.rate_hz, one.start_ms)
        for name, (_, arm, leg) in LIMB_LEADS.items()
    ]
    return limbs + [channel for channel in channels if channel not in limbs]
