"""The signals of an EDF, EDF+ or BDF file."""

import re
import shutil
import tempfile
from pathlib import Path

from defib.base.errors import InputError
from defib.signals.channels import Channel, check_samples

#: The widths of a signal's fields: label, transducer, unit, four limits, filter, samples, spare.
_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_NUMBERS = range(3, 7)


def read(path: Path) -> list[Channel]:
    import pyedflib

    # The library refuses what recorders often write: µV, accented names, decimal commas.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.edf")
        discontinuous = _copy_with_strict_header(path, copy)
        try:
            reader = pyedflib.EdfReader(str(copy))
        except OSError as error:
            if discontinuous:
                raise InputError(
                    "it is an EDF+D file with gaps in time; export one stretch"
                ) from None
            raise ValueError(str(error).removeprefix(f"{copy}: ")) from None
        with reader:
            check_samples(reader.getNSamples().sum())
            return [
                Channel(
                    reader.getLabel(number),
                    reader.readSignal(number),
                    reader.getPhysicalDimension(number),
                    float(reader.getSampleFrequency(number)),
                )
                for number in range(reader.signals_in_file)
            ]


def _copy_with_strict_header(path: Path, copy: Path) -> bool:
    """Whether the file is marked as discontinuous. The library checks the copy for real gaps."""
    with path.open("rb") as source, copy.open("wb") as target:
        head = source.read(256)
        if not head.startswith((b"0 ", b"\xffBIOSEMI")):
            raise ValueError("it does not start like one")
        count = int(head[252:])
        fields = [[source.read(width) for _ in range(max(count, 0))] for width in _WIDTHS]
        record_bytes = sum(map(int, fields[8])) * (3 if head[0] == 0xFF else 2)
        held = (path.stat().st_size - source.tell()) // record_bytes
        records = held if int(head[236:244]) == -1 else int(head[236:244])  # -1: never closed
        if not 0 < records <= held:
            raise InputError(f"it is cut short: it holds {held} of its {records} data records")
        kind = re.match(rb"[EB]DF\+([CD])", head[192:236])
        target.write(
            head[:8]
            + b"X X X X".ljust(80)
            + b"Startdate X X X X".ljust(80)
            + b"01.01.8500.00.00"
            + head[184:192]
            + (kind[0][:4] + b"C" if kind else b"").ljust(44)
            + str(records).encode().ljust(8)
            + _ascii(head[244:252], is_number=True)
            + head[252:]
        )
        for number, column in enumerate(fields):
            target.writelines(_ascii(field, is_number=number in _NUMBERS) for field in column)
        end = target.tell() + records * record_bytes
        shutil.copyfileobj(source, target)
        target.truncate(end)
    return bool(kind and kind[1] == b"D")


def _ascii(field: bytes, *, is_number: bool) -> bytes:
    text = re.sub(rb"\xc2\xb5|\xce\xbc|\x83\xca|[\xb5\xe6]", b"u", field.replace(b"\0", b" "))
    text = re.sub(rb"[^ -~]", b"?", re.sub(rb"\xe2\x88\x92|\xe2\x80\x93|\x96", b"-", text))
    return (text.replace(b",", b".") if is_number else text).strip().ljust(len(field))
