"""The warnings of a comparison: each is issued once, and kept with the methods that it is about."""

import contextlib
import warnings
from collections.abc import Iterator

from bayesvine.report import text
from bayesvine.report.methods import METHODS
from bayesvine.support.errors import BayesvineWarning, warn


class Cautions:
    """Collects warnings. Several methods often give the same one."""

    def __init__(self) -> None:
        self._methods: dict[str, dict[str, None]] = {}

    def add(self, message: str, method: str | None = None) -> None:
        """Keep a warning, and issue it if it is new."""
        is_new = message not in self._methods
        about = self._methods.setdefault(message, {})
        if method is not None:
            about[METHODS[method].name] = None
        if is_new:
            warn(self._sentence(message))

    @contextlib.contextmanager
    def about(self, method: str | None = None) -> Iterator[None]:
        """Take this package's warnings inside the block to be about one method."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesvineWarning)
            yield
        for warning in caught:
            if issubclass(warning.category, BayesvineWarning):
                self.add(str(warning.message), method)
            else:
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )

    @property
    def sentences(self) -> tuple[str, ...]:
        """Every warning so far."""
        return tuple(map(self._sentence, self._methods))

    def _sentence(self, message: str) -> str:
        names = text.joined(self._methods[message])
        sentence = f"{names}: {message}" if names else text.capital(message)
        return sentence if sentence.endswith(".") else f"{sentence}."
