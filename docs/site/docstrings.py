"""Two corrections to what mkdocstrings reads from the source."""

from contextlib import suppress
from itertools import groupby
from typing import Any

import griffe


class Readable(griffe.Extension):
    """Show defaults as values, and parameters that share a description as one entry."""

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        """Replace a default such as ``Ties.rule`` by the value that it names."""
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprAttribute | griffe.ExprName):
                with suppress(KeyError, AttributeError):  # not an attribute in this package
                    named = func.modules_collection[parameter.default.canonical_path]
                    parameter.default = named.value or parameter.default

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Leave types and defaults to the signature: in ``a, b``, griffe gives b those of a."""
        for section in obj.docstring.parsed if obj.docstring else ():
            if isinstance(section, griffe.DocstringSectionParameters):
                section.value = [
                    griffe.DocstringParameter(", ".join(p.name for p in group), description=text)
                    for text, group in groupby(section.value, lambda p: p.description)
                ]
