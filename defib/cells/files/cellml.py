"""A CellML file and all that it imports, as one XML tree without imports."""

import copy
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lxml import etree

from defib.base.errors import InputError
from defib.base.files import read_text

MOST_BYTES = 32 * 2**20
VERSIONS = {f"http://www.cellml.org/cellml/{v}#": v for v in ("1.0", "1.1", "2.0")}
_MATHML = "http://www.w3.org/1998/Math/MathML"
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_IDS = ("id", "{http://www.cellml.org/metadata/1.0#}id")
#: The attribute that says what the file's annotations make of a variable.
ROLE = "{urn:defib}role"
_MOST_ELEMENTS = 500_000


def space_of(element: Any) -> str:
    return etree.QName(element).namespace or ""


def flatten(path: Path, read: dict[Path, Any], importers: tuple[Path, ...] = ()) -> Any:
    """The file's root element. `read` gathers the root of each file, by its resolved path."""
    resolved = path.resolve()
    if resolved in importers:
        raise InputError(f"{path.name} imports itself, by way of {importers[-1].name}")
    if resolved not in read:
        root = _parse(path)
        for entry in root.findall(f"{{{space_of(root)}}}import"):
            source = _imported_file(path, entry)
            try:
                _take(root, entry, flatten(source, read, (*importers, resolved)))
            except InputError as error:
                raise InputError(f"importing {source.name}: {error}") from None
            root.remove(entry)
        read[resolved] = root
    return read[resolved]


def _parse(path: Path) -> Any:
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", read_text(path, MOST_BYTES))
    if "<!ENTITY" in text:
        raise InputError("XML entity definitions are not supported; write the values out")
    closed = {"resolve_entities": False, "load_dtd": False, "no_network": True}
    parser = etree.XMLParser(remove_comments=True, remove_pis=True, **closed)
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"not valid XML: {error.msg}") from None
    if space_of(root) not in VERSIONS or etree.QName(root).localname != "model":
        raise InputError("not a model in CellML 1.0, 1.1 or 2.0")
    etree.strip_elements(root, etree.Entity, with_tail=False)
    roles = {
        statement.getparent().get(f"{_RDF}about", "").rpartition("#")[2]: resource.split("#")[-1]
        for statement in root.iter("{*}is")
        if "oxford-metadata#" in (resource := statement.get(f"{_RDF}resource", ""))
    }
    for element in list(root.iter()):
        if space_of(element) not in (space_of(root), _MATHML):
            element.getparent().remove(element)  # documentation and metadata
        for identifier in filter(None, [element.attrib.pop(key, None) for key in _IDS]):
            if etree.QName(element).localname == "variable":
                element.set(ROLE, roles.get(identifier, identifier))
    return root


def _imported_file(importer: Path, entry: Any) -> Path:
    address = entry.get("{http://www.w3.org/1999/xlink}href", "")
    names = ", ".join(repr(child.get("name")) for child in entry)
    what = f"line {entry.sourceline} imports {names} from {address!r}"
    if re.match(r"[A-Za-z][\w+.-]*:|//", address):
        raise InputError(f"{what}; only files on disk are read, so save it and give its path")
    path = importer.parent / unquote(address).replace("\\", "/").replace("\0", "")
    if not path.is_file():
        raise InputError(f"{what}, but there is no such file beside {importer.name}")
    if path.resolve().suffix.lower() not in (".cellml", ".xml"):
        raise InputError(f"{what}, which is not a .cellml or .xml file")
    return path


def _take(root: Any, entry: Any, source: Any) -> None:
    """Copy what an import element asks for from `source` into `root`."""
    space = space_of(root)
    if VERSIONS[space][0] != VERSIONS[space_of(source)][0]:
        raise InputError("CellML 1 and CellML 2 cannot be mixed")
    source = _in_space(source, space)
    units = _take_units(root, source)
    for wanted in entry.iterfind("{*}units"):
        if wanted.get("units_ref") not in units:
            raise InputError(f"it has no units {wanted.get('units_ref')!r}")
        alias = etree.SubElement(root, f"{{{space}}}units", name=wanted.get("name", ""))
        etree.SubElement(alias, f"{{{space}}}unit", units=units[wanted.get("units_ref")])
    for wanted in entry.iterfind("{*}component"):
        _take_component(entry, source, wanted.get("component_ref"), wanted.get("name", ""))
        if sum(1 for _ in root.iter()) > _MOST_ELEMENTS:
            raise InputError(f"the model grows beyond {_MOST_ELEMENTS:,} XML elements")


def _in_space(source: Any, space: str) -> Any:
    """A copy in the CellML version of this namespace."""
    old, new, source = f"{{{space_of(source)}}}", f"{{{space}}}", copy.deepcopy(source)
    for element in source.iter():
        element.tag = element.tag.replace(old, new)
        if f"{old}units" in element.attrib:
            element.set(f"{new}units", element.attrib.pop(f"{old}units"))
    return source


def _names(root: Any, kind: str) -> set[str]:
    return {x.get("name") for x in root.iter(f"{{{space_of(root)}}}{kind}")}


def fresh_name(name: str, taken: set[str]) -> str:
    new, number = name, 1
    while new in taken:
        new = f"{name}_{(number := number + 1)}"
    taken.add(new)
    return new


def _take_units(root: Any, source: Any) -> dict[str, str]:
    """Move all units over, under names that are free. Returns the new name of each."""
    taken, definitions = _names(root, "units") | _names(source, "units"), source.findall("{*}units")
    names = {units.get("name"): fresh_name(units.get("name", ""), taken) for units in definitions}
    for part in source:
        local = {units.get("name") for units in part.findall("{*}units")}
        for element in part.iter():
            for key in ("units", f"{{{space_of(source)}}}units"):
                if (name := element.get(key)) in names and name not in local:
                    element.set(key, names[name])
    for units in definitions:
        units.set("name", names[units.get("name")])
        root.append(units)
    return names


def _take_component(entry: Any, source: Any, name: str, new_name: str) -> None:
    """Copy a component, those that it encapsulates, and the connections among them."""
    root = entry.getparent()
    components = {component.get("name"): component for component in source.findall("{*}component")}
    if name not in components:
        raise InputError(f"it has no component {name!r}")
    taken, names, families = _names(root, "component"), {name: new_name}, []
    pairs = list(_encapsulated(source))
    for parent in (waiting := [name]):
        children = [c for p, c in pairs if p == parent and c not in names and c in components]
        names |= {child: fresh_name(child, taken) for child in children}
        waiting += children
        families.append((names[parent], [names[child] for child in children]))
    for old, new in names.items():
        entry.addprevious(copy.deepcopy(components[old]))
        entry.getprevious().set("name", new)
    for connection in map(copy.deepcopy, source.findall("{*}connection")):
        ends = next(connection.iterfind("{*}map_components"), connection)
        if all(ends.get(key) in names for key in ("component_1", "component_2")):
            ends.attrib.update(
                {key: names[ends.get(key)] for key in ("component_1", "component_2")}
            )
            root.append(connection)
    for parent, children in families:
        if children:
            _encapsulate(root, parent, children)


def _encapsulated(root: Any) -> Iterable[tuple[str, str]]:
    """Each parent's name with that of a child."""
    for group in root:
        kinds = [x.get("relationship") for x in group.findall("{*}relationship_ref")]
        if "encapsulation" in (*kinds, etree.QName(group).localname):
            for parent in group.iter("{*}component_ref"):
                yield from ((parent.get("component"), x.get("component")) for x in parent)


def _encapsulate(root: Any, parent: str, children: list[str]) -> None:
    space = f"{{{space_of(root)}}}"
    if VERSIONS[space_of(root)] == "2.0":
        if (group := root.find(f"{space}encapsulation")) is None:
            group = etree.SubElement(root, f"{space}encapsulation")
    else:
        group = etree.SubElement(root, f"{space}group")
        etree.SubElement(group, f"{space}relationship_ref", relationship="encapsulation")
    found = [x for x in group.iter(f"{space}component_ref") if x.get("component") == parent]
    above = (
        found[0] if found else etree.SubElement(group, f"{space}component_ref", component=parent)
    )
    for child in children:
        etree.SubElement(above, f"{space}component_ref", component=child)
