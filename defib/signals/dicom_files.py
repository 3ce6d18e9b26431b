"""The signals of a DICOM waveform."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.errors import InputError
from defib.signals.channels import Channel

#: The numbers that SCP-ECG and IEEE 11073 both give the leads. Their wording differs by maker.
_LEADS = {
    **dict(enumerate(["I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"], 1)),
    **dict(enumerate(["X", "Y", "Z"], 16)),
    **dict(enumerate(["III", "aVR", "aVL", "aVF", "-aVR"], 61)),
}
_CODES = {f"{table}{n}": lead for table in ("2:", "5.6.3-9-") for n, lead in _LEADS.items()}


def read(path: Path) -> list[Channel]:
    import pydicom

    with warnings.catch_warnings(action="ignore"):  # of departures in fields that do not matter
        file = pydicom.dcmread(path, force=True)
        groups = list(file.get("WaveformSequence", []))
        if not groups:
            kinds = {"EncapsulatedDocument": "a PDF report", "PixelData": "a picture"}
            held = next((kind for key, kind in kinds.items() if key in file), "no waveform")
            raise InputError(f"this DICOM file holds {held}; export the ECG as a DICOM waveform")
        # Median beats are stored beside the rhythm, and a printout's columns as several groups.
        rhythms = [group for group in groups if not _is_median(group)] or groups[:1]
        originals = [group for group in rhythms if group.get("WaveformOriginality") != "DERIVED"]
        channels: list[Channel] = []
        for group in sorted(originals or rhythms, key=lambda g: -g.NumberOfWaveformSamples):
            taken = {channel.name for channel in channels if channel.name}
            found = _channels(group, big_endian=file.original_encoding[1] is False)
            channels += [channel for channel in found if channel.name not in taken]
    return channels


def _is_median(group: Any) -> bool:
    label = str(group.get("MultiplexGroupLabel", "")).lower()
    return any(word in label for word in ("median", "average", "representative"))


def _channels(group: Any, *, big_endian: bool) -> list[Channel]:
    from pydicom.waveforms.numpy_handler import WAVEFORM_DTYPES

    coding = group.WaveformBitsAllocated, group.WaveformSampleInterpretation
    if coding not in WAVEFORM_DTYPES or coding[1] in ("MB", "AB"):
        raise InputError(
            f"its samples are coded as {coding[1]} in {coding[0]} bits, not as an ECG's"
        )
    dtype = np.dtype(WAVEFORM_DTYPES[coding]).newbyteorder(">" if big_endian else "<")
    shape = group.NumberOfWaveformSamples, group.NumberOfWaveformChannels
    if not 0 <= len(group.WaveformData) - shape[0] * shape[1] * dtype.itemsize <= 1:
        raise InputError(
            f"its data are not the {shape[0]} samples of {shape[1]} channels announced"
        )
    stored = np.frombuffer(group.WaveformData, dtype, shape[0] * shape[1]).reshape(shape)
    samples, rate = stored.astype(float), float(group.SamplingFrequency)
    if padding := group.get("WaveformPaddingValue"):
        samples[stored == np.frombuffer(padding, dtype, 1)] = np.nan
    channels = []
    for item, values in zip(group.ChannelDefinitionSequence, samples.T, strict=True):
        step = _number(item, "ChannelSensitivity", 1.0)
        step *= _number(item, "ChannelSensitivityCorrectionFactor", 1.0)
        units = item.get("ChannelSensitivityUnitsSequence")
        delay = _number(item, "ChannelTimeSkew", _number(item, "ChannelSampleSkew") / rate)
        delay += _number(item, "ChannelOffset")
        channels.append(
            Channel(
                _name(item),
                values * step + _number(item, "ChannelBaseline"),
                str(units[0].CodeValue) if units and item.get("ChannelSensitivity") else "counts",
                rate,
                _number(group, "MultiplexGroupTimeOffset") + 1000 * delay,
            )
        )
    return channels


def _number(item: Any, keyword: str, default: float = 0.0) -> float:
    value = item.get(keyword)
    return default if value in (None, "") else float(value)


def _name(item: Any) -> str:
    source = (item.get("ChannelSourceSequence") or [{}])[0]
    meaning, label = str(source.get("CodeMeaning", "")), str(item.get("ChannelLabel") or "")
    return _CODES.get(str(source.get("CodeValue"))) or label or meaning
