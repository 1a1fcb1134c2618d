"""The ``[vine]`` section: a vine that is given, or the settings by which one is selected."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesvine.data import rules
from bayesvine.data.rules import setting
from bayesvine.support.errors import explaining

if TYPE_CHECKING:
    from bayesvine.vine import Vine

_SELECTION_KEYS = ("candidates", "criterion", "trees", "independence_test")


class EdgeSpec(NamedTuple):
    """One edge, as `Vine.from_edges` takes it."""

    a: str
    b: str
    given: tuple[str, ...]
    family: str


def _edge(key: str, value: Any) -> EdgeSpec:
    if isinstance(value, list | tuple) and len(value) == len(EdgeSpec._fields):
        value = dict(zip(EdgeSpec._fields, value, strict=True))
    if not isinstance(value, dict):
        raise rules.wrong(key, "a list of tables with the keys a, b, given and family", value)
    rules.check_keys(key, value, EdgeSpec._fields, required=("a", "b", "family"))
    return EdgeSpec(
        rules.name(f"{key}.a", value["a"]),
        rules.name(f"{key}.b", value["b"]),
        rules.list_of(rules.name)(f"{key}.given", value.get("given", ())),
        rules.word(f"{key}.family", value["family"]),
    )


def _word_or(item: rules.Check) -> rules.Check:
    return lambda key, x: (rules.word if isinstance(x, str) else rules.list_of(item))(key, x)


def _trees(key: str, value: Any) -> int | str:
    value = rules.word(key, value) if isinstance(value, str) else value
    if value != "auto" and (type(value) is not int or value < 1):
        raise rules.wrong(key, 'a whole number of at least 1, or "auto"', value)
    return value


def displaced_by(options: Mapping[str, Any]) -> dict[str, None]:
    """The keys of ``[vine]`` that these options leave without a meaning, each set to None."""
    keys = ["selected_by"] * any(key in options for key in ("edges", "order", "families"))
    if options.get("edges") is not None:
        keys += ["order", "families", *_SELECTION_KEYS]
    elif options.get("order") is not None:
        keys += ["edges", *_SELECTION_KEYS]
    elif "order" in options:
        keys += ["families"]
    return dict.fromkeys(keys)


@dataclass(frozen=True, kw_only=True)
class VineSpec(rules.Settings):
    """``[vine]``: `order` with `families`, or `edges`, or else settings for `select`."""

    prefix = "vine."
    structure: str | None = setting(None, rules.one_of("r", "c", "d"))
    order: tuple[str, ...] | None = setting(None, rules.list_of(rules.name, distinct=True))
    families: Any = setting(None, _word_or(_word_or(rules.word)))
    edges: tuple[EdgeSpec, ...] | None = setting(None, rules.list_of(_edge, distinct=True))
    selected_by: str | None = setting(None, rules.one_of("aic", "bic", "mbicv"))
    candidates: tuple[str, ...] | None = setting(None, rules.list_of(rules.word, distinct=True))
    criterion: str | None = setting(None, rules.one_of("aic", "bic", "mbicv"))
    trees: int | str | None = setting(None, _trees)
    independence_test: bool | float | None = setting(None, rules.unless(bool, rules.probability))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.edges:
            self._forbid("edges", "order", "families", *_SELECTION_KEYS)
        elif self.order:
            self._forbid("order", *_SELECTION_KEYS)
            if self.structure not in ("c", "d") or not self.families:
                raise ValueError('vine.order needs structure = "d" or "c", and families')
        elif self.families is not None:
            raise ValueError(
                "vine.families needs vine.order; to have the vine selected from some families, "
                "list them in vine.candidates"
            )
        else:
            object.__setattr__(self, "structure", self.structure or "r")
            object.__setattr__(self, "criterion", self.criterion or "aic")

    def _forbid(self, given: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise ValueError(f"vine.{key} has no effect beside vine.{given}; remove one")

    @property
    def variables(self) -> tuple[str, ...] | None:
        """The variables of a given vine, or None if it is to be selected."""
        if self.edges:
            return tuple(dict.fromkeys(name for edge in self.edges for name in edge[:2]))
        return self.order

    def build(self) -> "Vine | None":
        """The vine, or None if it is to be selected."""
        from bayesvine.vine import Vine

        for family in () if self.candidates == ("all",) else self.candidates or ():
            with explaining("vine.candidates"):
                Vine.d_vine(["a", "b"], family)
        if self.edges:
            with explaining("vine.edges"):
                return Vine.from_edges(self.edges)
        if self.order:
            with explaining("vine.order and vine.families"):
                make = Vine.d_vine if self.structure == "d" else Vine.c_vine
                return make(self.order, self.families)
        return None

    def select_options(self) -> dict[str, Any]:
        """The keywords for `select`; those that the spec leaves open are absent."""
        options = {key: getattr(self, key) for key in ("structure", *_SELECTION_KEYS)}
        options["families"] = options.pop("candidates")
        return {key: value for key, value in options.items() if value is not None}

    def resolved(self, vine: "Vine") -> "VineSpec":
        """A copy with the edges of the selected vine in place of the search."""
        edges = tuple(
            EdgeSpec(str(e.first), str(e.second), tuple(map(str, e.given)), e.copula.family)
            for e in vine.edges
        )
        cleared: dict[str, Any] = dict.fromkeys(_SELECTION_KEYS)
        if not edges:  # no tree was worth keeping
            cleared.update(structure="d", order=vine.variables, families="independence")
        return replace(self, edges=edges or None, selected_by=self.criterion, **cleared)
