"""Hadoop's property files: their XML, and the `${name}` references in their values.

Job configurations and scheduler configurations are both read with these functions.
"""

import re
from collections.abc import Callable, Iterator
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers.expat import ExpatError, ParserCreate

from workloads.errors import InputError
from workloads.model.edits import Warn, silent

_MAX_NESTING = 100
_MAX_ELEMENTS = 300_000
_MAX_SUBSTITUTIONS = 20  # Hadoop's Configuration.MAX_SUBST
_MAX_VALUE_LENGTH = 1 << 16
_REFERENCE = re.compile(r"\$\{([^${}\s]+)\}")


def parse_tree(text: str) -> Element:
    """Parse XML and return its root element.

    Namespaces are dropped and entities are refused. Both can make a small file huge in memory.
    """
    builder, depth, elements = TreeBuilder(), 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        if depth > _MAX_NESTING:
            raise InputError(f"its elements are nested more than {_MAX_NESTING} deep")
        if elements > _MAX_ELEMENTS:
            raise InputError(f"it has more than {_MAX_ELEMENTS:,} elements")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*_: object) -> NoReturn:
        raise InputError("it has XML entities or default attributes; write their values out")

    parser = ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except (ExpatError, UnicodeError) as error:
        raise InputError(f"it is not well-formed XML: {error}") from None
    return builder.close()


def text_of(element: Element | None) -> str:
    """The trimmed text of an element, or "" if there is no element."""
    return (element.text or "").strip() if element is not None else ""


def property_elements(root: Element) -> Iterator[tuple[str, str, bool]]:
    """Yield each property's name and value, and whether it is marked as final."""
    for element in root.iter("property"):
        name, value, final = (
            text_of(element.find(key)) or element.get(key, "").strip()
            for key in ("name", "value", "final")
        )
        yield name, value, final.lower() == "true"


def xml_properties(text: str) -> dict[str, str]:
    """The properties in an XML file. A name's last value counts, unless an earlier one is final."""
    properties: dict[str, str] = {}
    final_names = set()
    for name, value, final in property_elements(parse_tree(text.lstrip())):
        if name not in final_names:
            properties[name] = value
            if final:
                final_names.add(name)
    return properties


def substitute(value: str, lookup: Callable[[str], str | None], warn: Warn = silent) -> str:
    """Replace each `${name}` in `value`. As in Hadoop, an unknown name ends the substitution.

    >>> substitute("${base}/logs", {"base": "/var"}.get)
    '/var/logs'
    """
    for _ in range(_MAX_SUBSTITUTIONS):
        if len(value) > _MAX_VALUE_LENGTH or not (match := _REFERENCE.search(value)):
            break
        if variable := re.fullmatch(r"env\.(\w+):?-(.*)", match[1]):
            # The cluster's environment is not this machine's, so always use the default.
            warn(f"the variable {variable[1]:.80} is taken to be unset")
            replacement = variable[2]
        elif not (replacement := lookup(match[1])):
            break
        value = value[: match.start()] + replacement + value[match.end() :]
    return value
