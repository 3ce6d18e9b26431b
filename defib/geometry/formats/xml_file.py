"""XML as a stream of elements, with errors that name the line."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from defib.base.errors import InputError
from defib.geometry.formats.source import text_bytes


def xml_elements(path: Path) -> Iterator[Element]:
    """Each element as it ends, so the root comes last."""
    # The text is UTF-8 by now, whatever its declaration says.
    text = re.sub(rb"\A(\s*)<\?xml[^>\n]*>", rb"\1", text_bytes(path))
    if b"<!ENTITY" in text:
        raise InputError(f"{path}: XML entity definitions are not supported; write the values out")
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(text)):
            yield element
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
