"""The table reader, analysis specs and example data sets."""

from bayesvine.data.builtin import builtin_names, models_folder
from bayesvine.data.content import MissingDataError
from bayesvine.data.dataset import Dataset, checksum
from bayesvine.data.quality import tie_warnings
from bayesvine.data.reader import read_table
from bayesvine.data.sections import DEFAULT_METHODS, METHODS, METHODS_WITH_MARGINS
from bayesvine.data.spec import Spec, load_example, load_spec
from bayesvine.data.template import spec_template

__all__ = [
    "DEFAULT_METHODS",
    "METHODS",
    "METHODS_WITH_MARGINS",
    "Dataset",
    "MissingDataError",
    "Spec",
    "builtin_names",
    "checksum",
    "load_example",
    "load_spec",
    "models_folder",
    "read_table",
    "spec_template",
    "tie_warnings",
]
