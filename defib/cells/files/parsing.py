"""A model file as Myokit reads it."""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import myokit
from myokit.formats.cellml import v1, v2

from defib.base.errors import InputError
from defib.base.files import read_text
from defib.cells.files.cellml import MOST_BYTES, ROLE, VERSIONS, flatten, fresh_name, space_of

_VARIABLE = re.compile(r'Variable\[@name="(\w+)"\] in Component\[@name="(\w+)"\]')


@dataclass
class ParsedFile:
    model: Any
    #: The first stimulus of a Myokit protocol.
    event: Any = None
    #: The full name of the variable that annotations give each role, such as membrane_voltage.
    roles: dict[str, str] = field(default_factory=dict)
    #: The full names of the variables that have no value.
    undefined: set[str] = field(default_factory=set)
    imports: list[Path] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def parse(path: Path) -> ParsedFile:
    text = read_text(path, MOST_BYTES)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            is_xml = text.lstrip().startswith("<") or path.suffix.lower() != ".mmt"
            parsed = _cellml(path) if is_xml else _mmt(text)
    except InputError:
        raise
    except Exception as error:  # Myokit lets a KeyError or the like out for some faulty files
        raise InputError(_explained(error)) from None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        message = _VARIABLE.sub(r"'\2.\1'", message)
        if re.search("No value set|no initial value|is not connected", message):
            parsed.undefined.update(re.findall(r"'([\w.]+)'", message))
        elif "conversion factor" in message:
            parsed.cautions.append(f"{message} It is taken as 1.")
    return parsed


def _explained(error: Exception) -> str:
    cause = getattr(error, "cause", None) or error
    if isinstance(cause, myokit.CyclicalDependencyError):
        return f"an algebraic loop cannot be solved: {cause}"
    return _VARIABLE.sub(r"'\2.\1'", str(error)) or type(error).__name__


def _mmt(text: str) -> ParsedFile:
    # The script is Python, and is never looked at.
    model, protocol, _ = myokit.parse(re.split(r"(?m)^\[\[script\]\]", text)[0] + "\n")
    if model is None:
        raise InputError("has no [[model]] section")
    labels = {"membrane_potential": "membrane_voltage"}
    labels["stimulus_current"] = "membrane_stimulus_current"
    roles = {v.meta["oxmeta"]: v.qname() for v in model.variables(deep=True) if "oxmeta" in v.meta}
    roles |= {role: v.qname() for label, role in labels.items() if (v := model.label(label))}
    events = [event for event in protocol or () if event.level()]
    return ParsedFile(model, events[0] if events else None, roles)


def _cellml(path: Path) -> ParsedFile:
    read: dict[Path, Any] = {}
    root, roles = flatten(path, read), {}
    _suit_myokit(root)
    for variable in root.iter("{*}variable"):
        if (role := variable.attrib.pop(ROLE, None)) is not None:
            roles[role] = f"{variable.getparent().get('name')}.{variable.get('name')}"
    parser = v2 if VERSIONS[space_of(root)] == "2.0" else v1
    document = parser.CellMLParser().parse(root)
    model = document.myokit_model()
    for component in root.iterfind("{*}component"):
        if (clock := component.find(".//{*}bvar/{*}ci")) is not None:
            name = component.get("name")
            unit = document[name][clock.text.strip()].units().myokit_unit()
            _to_common_time(model[name], unit, model.time_unit())
    return ParsedFile(model, roles=roles, imports=[file for file in read if file != path.resolve()])


def _suit_myokit(root: Any) -> None:
    """Change the names that CellML allows and Myokit does not, and give bare numbers a unit."""
    kinds = {f"{{{space_of(root)}}}{kind}" for kind in ("component", "variable")}
    names = {element.get("name", "") for element in root.iter(*kinds)}
    refused = {n for n in names if n in myokit.KEYWORDS or re.fullmatch(r"[\d_]\w*", n)}
    new = {
        name: fresh_name(name + "_" if name[0].isalpha() else "x" + name, names)
        for name in sorted(refused)
    }
    keys = ("component", "component_1", "component_2", "variable_1", "variable_2", "initial_value")
    for element in root.iter():
        for key in (*keys, "name") if element.tag in kinds else keys:
            if element.get(key) in new:
                element.set(key, new[element.get(key)])
        if element.tag.endswith("}ci") and (name := (element.text or "").strip()) in new:
            element.text = new[name]
        if element.tag.endswith("}cn") and not any(k.endswith("}units") for k in element.attrib):
            element.set(f"{{{space_of(root)}}}units", "dimensionless")


def _to_common_time(component: Any, own: Any, common: Any) -> None:
    """Myokit converts the units of connected variables, but not the time of a derivative."""
    if own == common or not myokit.Unit.can_convert(common, own):
        return
    factor = myokit.Number(float(myokit.Unit.conversion_factor(common, own)))
    for variable in component:
        slopes = [x for x in variable.rhs().references() if isinstance(x, myokit.Derivative)]
        rhs = variable.rhs().clone(subst={x: myokit.Divide(x, factor) for x in slopes})
        variable.set_rhs(myokit.Multiply(rhs, factor) if variable.is_state() else rhs)
