"""Read a large XML file an element at a time."""

from collections.abc import Container, Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse


def elements(stream: IO[bytes], names: Container[str]) -> Iterator[tuple[str, Element]]:
    """The elements with these names, in any namespace. Each is emptied after its turn."""
    for _, element in iterparse(stream):
        name = element.tag.rpartition("}")[2]
        if name in names:
            yield name, element
            element.clear()
