"""Tell a file's format from its first bytes, or else from its suffix."""

import re
from dataclasses import dataclass
from pathlib import Path

from defib.base.errors import InputError

_HEAD_BYTES = 4096
_AS_TABLE = "save the table as CSV or xlsx"
_AS_ECG = "convert it to WFDB, EDF, DICOM, GE MUSE XML or CSV"
_AS_TRACE = "export the trace as text, MATLAB, ABF or EDF"
_AS_SAMPLES = "it holds no samples, so export them as WFDB, EDF, DICOM, GE MUSE XML or CSV"


@dataclass(frozen=True)
class Format:
    name: str
    #: A pattern for the start of the file.
    signature: bytes | None = None
    #: For formats without a signature, and for damaged files.
    suffixes: tuple[str, ...] = ()
    #: What to do with a format that defib does not read.
    advice: str | None = None


def _xml(root: bytes) -> bytes:
    return rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].*?)?<(?:\w+:)?(?i:" + root + rb")[\s>]"


TEXT = Format("a text table")
WFDB = Format("a WFDB record", suffixes=(".hea",))
EDF = Format("an EDF or BDF file", rb"(?:0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D", (".edf", ".bdf"))
DICOM = Format("a DICOM file", rb".{128}DICM", (".dcm", ".dicom", ".ima"))
MUSE = Format("a GE MUSE XML file", _xml(rb"RestingECG"))
ABF = Format("an ABF file", rb"ABF[ 2].{0,8}\x00", (".abf",))
ATF = Format("an Axon text file", rb'(?:\xef\xbb\xbf)?"?ATF"?[\s,;]+"?\d', (".atf",))
XLSX = Format("an Excel workbook", suffixes=(".xlsx", ".xlsm"))
MATLAB = Format("a MATLAB file", rb"MATLAB \d\.\d MAT-file", (".mat",))
NUMPY = Format("a NumPy file", rb"\x93NUMPY|PK\x03\x04.{26}[^\x00]{1,200}\.npy", (".npy", ".npz"))
_ZIP = Format("a ZIP archive", rb"PK\x03\x04", (), "unpack it")

_FORMATS = (
    *(WFDB, EDF, DICOM, MUSE, ABF, ATF, XLSX, MATLAB, NUMPY),
    Format("an SCP-ECG file", rb".{16}SCPECG", (".scp",), _AS_ECG),
    Format("an HL7 aECG file", _xml(rb"AnnotatedECG"), (), _AS_ECG),
    Format("a Philips XML ECG", _xml(rb"restingecgdata"), (), _AS_ECG),
    Format("a GE CardioSoft XML file", _xml(rb"CardiologyXML"), (), _AS_ECG),
    Format("a GE Sapphire XML file", _xml(rb"sapphire"), (), _AS_ECG),
    Format("a Schiller XML ECG", _xml(rb"SchillerEDI"), (), _AS_ECG),
    Format("a Mortara or other maker's XML ECG", _xml(rb"ECG"), (), _AS_ECG),
    Format("an ISHNE Holter file", rb"ISHNE1\.0", (".ishne",), _AS_ECG),
    Format("an MFER file", rb"@ MFR ", (".mwf", ".mfer"), _AS_ECG),
    Format("a GDF file", rb"GDF \d\.\d", (".gdf",), _AS_ECG),
    Format("a PDF document", rb"%PDF-", (".pdf",), _AS_SAMPLES),
    Format("a picture", rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a", (".bmp",), _AS_SAMPLES),
    Format("a TIFF picture or film", rb"II\*\x00|MM\x00\*", (), _AS_TRACE),
    Format("an OpenDocument spreadsheet (ods)", rb"PK.{28}mimetype.*opendoc", (".ods",), _AS_TABLE),
    Format("an old or encrypted Excel workbook (xls)", rb"\xd0\xcf\x11\xe0", (), _AS_TABLE),
    Format("an Excel 2003 XML workbook", _xml(rb"Workbook"), (), _AS_TABLE),
    Format("a binary Excel workbook (xlsb)", None, (".xlsb",), _AS_TABLE),
    Format("a Numbers spreadsheet", None, (".numbers",), _AS_TABLE),
    Format("a Word document", rb"\{\\rtf", (".docx",), _AS_TABLE),
    Format("a web page", _xml(rb"html|table"), (), _AS_TABLE),
    Format("a Parquet file", rb"PAR1\x15", (".parquet",), _AS_TABLE),
    Format("a JSON file", None, (".json",), _AS_TABLE),
    Format("a Python pickle", None, (".pkl", ".pickle"), "save the arrays with numpy.savez"),
    Format("Octave's own format", rb"# Created by Octave", (), "save it with `save -v7`"),
    Format("a HEKA file", rb"DAT[12]\x00", (), _AS_TRACE),
    Format("a Spike2 file", None, (".smr", ".smrx"), _AS_TRACE),
    Format("a LabChart document", None, (".adicht", ".adidat"), _AS_TRACE),
    Format("a Biopac file", None, (".acq",), _AS_TRACE),
    Format("an Igor Pro file", None, (".ibw", ".pxp"), _AS_TRACE),
    Format("a WinWCP or WinEDR file", None, (".wcp", ".edr"), _AS_TRACE),
    Format("a LabVIEW TDMS file", rb"TDSm.\x00", (".tdms",), _AS_TRACE),
    Format("an NWB file", None, (".nwb",), _AS_TRACE),
)
#: Containers, which say too little to overrule a suffix.
_CONTAINERS = (
    _ZIP,
    Format("a gzip archive", rb"\x1f\x8b", (), "unpack it"),
    Format("an HDF5 file", rb"\x89HDF\r\n", (), "save the arrays as MATLAB, NumPy or CSV"),
    Format("an XML file of an unknown kind", rb"(?:\xef\xbb\xbf)?\s*<\?xml", (), _AS_ECG),
)


def identify(path: Path) -> Format:
    """The format of a file. Whatever is not recognised, or cannot be opened, counts as TEXT."""
    if wfdb_header(path):
        return WFDB
    head, suffix = _head(path), path.suffix.lower()
    if signed := _by_signature(head, _FORMATS):
        return signed
    named = next((format for format in _FORMATS if suffix in format.suffixes), None)
    if named is MATLAB and re.fullmatch(rb"[\s\d.eE+,-]+", head):
        return TEXT  # from `save -ascii`
    container = _by_signature(head, _CONTAINERS)
    if container is _ZIP and named is None and re.search(rb"xl/|\[Content_Types\]", head):
        return XLSX
    return named or container or TEXT


def readable_format(path: Path) -> Format:
    """The format, or a refusal that names it and says what to convert it to."""
    format = identify(path)
    if format.advice:
        raise InputError(f"{path}: is {format.name}, which defib does not read; {format.advice}")
    return format


def is_container(format: Format) -> bool:
    """Whether a mesh or a cell model could be in this format too."""
    return format in _CONTAINERS


def wfdb_header(path: Path) -> Path | None:
    """The header of the record that this is the name, the header or a signal file of."""
    suffix = path.suffix.lower()
    if suffix == ".hea":
        return path
    if not path.name:
        return None
    header = path.with_suffix(".hea")
    text = _head(header)
    listed = re.search(rb"(?m)^" + re.escape(path.name.encode(errors="replace")) + rb"\s", text)
    return header if text and (listed or suffix in ("", ".dat")) else None


def _by_signature(head: bytes, formats: tuple[Format, ...]) -> Format | None:
    return next((f for f in formats if f.signature and re.match(f.signature, head, re.S)), None)


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError:
        return b""
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return head.decode("utf-16", "replace").encode()
    return head.replace(b"\0", b"") if head.startswith((b"<\0", b"\0<")) else head
