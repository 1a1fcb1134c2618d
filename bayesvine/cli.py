"""The ``bayesvine`` command. Each subcommand imports only what it needs, so as to start quickly."""

import argparse
import atexit
import contextlib
import csv
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from bayesvine.support.errors import BayesvineWarning
from bayesvine.support.files import write_atomically
from bayesvine.support.progress import announcements

if TYPE_CHECKING:
    from bayesvine.data import Spec


def _names(text: str) -> list[str]:
    """Names between commas; one that holds a comma goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _codes(text: str) -> list[str | float]:
    codes: list[str | float] = [*_names(text)]
    for position, code in enumerate(codes):
        with contextlib.suppress(ValueError):
            codes[position] = float(code)
    return codes


def _count_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _name_or_false(text: str) -> str | bool:
    return False if text.lower() == "false" else text


# Each option overrides the spec's key of the same name: (type, placeholder, help).
_DATA = {
    "columns": (_names, "A,B", "the columns or stations to analyse"),
    "start": (str, "DATE", "the first day, month or year, such as 1990-01-31 or 1990"),
    "end": (str, "DATE", "the last one"),
    "positive": (bool, None, "keep the rows in which every column is above 0: wet days"),
    "missing": (_codes, "A,B", "what stands for no value, as in --missing=-999,none"),
}
_READER = {
    "sheet": (_count_or_name, "NAME", "a workbook's sheet, by name or counted from 1"),
    "sep": (str, "MARK", "the separator, or tab or space"),
    "decimal": (str, "MARK", "the decimal mark"),
    "encoding": (str, "NAME", "such as utf-8 or cp1252"),
    "header_line": (int, "N", "the line of the column names; 0 for none"),
    "dayfirst": (bool, None, "whether 01/02/2024 is in February"),
    "date_column": (_name_or_false, "NAME", "the column of dates, or false"),
    "station_column": (str, "NAME", "the stations of a long table"),
    "value_column": (str, "NAME", "the values of a long table"),
}
_MODEL = {
    "margins": (str, "NAME", "one for every column, or auto, none or uniform"),
    "structure": (str, "r|c|d", "the kind of vine to select"),
    "candidates": (_names, "A,B", "the families to select from"),
    "criterion": (str, "NAME", "aic, bic or mbicv"),
    "trees": (_count_or_name, "N", "the number of trees to keep, or auto"),
}
_INTERVALS = {
    "seed": (int, "N", "the seed of everything random"),
    "level": (float, "P", "the intervals' level, such as 0.95"),
    "ties": (str, "RULE", "average, max or random"),
    "cov_type": (str, "KIND", "sandwich, hac (for autocorrelated rows), bootstrap or information"),
    "bootstrap": (str, "KIND", "parametric, nonparametric or block"),
    "replicates": (int, "N", "the size of the bootstrap"),
}
_SAMPLING = {
    "priors": (str, "NAME", "default, flat or shrinkage"),
    "sampler": (str, "NAME", "nutpie, pymc, or laplace for a quick look"),
    "draws": (int, "N", "draws in each chain"),
    "tune": (int, "N", "warm-up steps in each chain"),
    "chains": (int, "N", "the number of chains"),
    "target_accept": (float, "P", "raise it, say to 0.95, against divergences"),
}
_FIT_GROUPS: dict[str, dict[str, Any]] = {
    "choosing the data": _DATA,
    "the model": _MODEL,
    "the intervals": _INTERVALS,
    "where a file is ambiguous": _READER,
}
_REPORT_GROUPS: dict[str, dict[str, Any]] = {**_FIT_GROUPS, "the posteriors": _SAMPLING}
_SOURCE = "simulated-rain, norway-rain, paper-rain, a TOML spec, or a CSV, Excel or Parquet file"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayesvine",
        description="Vine copulas with frequentist and Bayesian intervals side by side.",
        epilog="To begin, try: bayesvine report simulated-rain",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(run: Any, usage: str) -> argparse.ArgumentParser:
        name, summary = run.__name__.lstrip("_"), run.__doc__
        added = commands.add_parser(name, prog=f"bayesvine {name}", help=summary)
        added.description, added.usage = summary, f"%(prog)s {usage} [options]"
        added.set_defaults(run=run)
        added.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        return added

    report = command(_report, "SOURCE [-o DIR]")
    report.add_argument("source", metavar="SOURCE", help=_SOURCE)
    report.add_argument("-o", "--output", metavar="DIR", help="default: SOURCE-report")
    report.add_argument("--methods", type=_names, metavar="A,B", help="such as ssp,sp,ml")
    _add_settings(report, _REPORT_GROUPS)

    fit = command(_fit, "SOURCE [--method M] [--csv]")
    fit.add_argument("source", metavar="SOURCE", help=_SOURCE)
    fit.add_argument(
        "--method",
        default="ssp",
        metavar="M",
        help="ssp (default), sp, itau, ifm, stepwise-ifm, ml",
    )
    fit.add_argument("--csv", action="store_true", help="print the columns of estimates.csv")
    _add_settings(fit, _FIT_GROUPS)

    init = command(_init, "FILE [-o SPEC]")
    init.add_argument("file", metavar="FILE", help="a data file, or the .toml file to write")
    init.add_argument("-o", "--output", metavar="SPEC", help="default: FILE with the ending .toml")

    study = command(_study, "[NAME] [-o DIR]")
    study.add_argument("name", nargs="?", metavar="NAME", help="or a spec; without it, a list")
    study.add_argument("-o", "--output", metavar="DIR", help="default: NAME-study; resumes there")
    study.add_argument("--seed", type=int, metavar="N", help="in place of the study's own")
    study.add_argument("--samples", type=int, metavar="N", help="how many samples to simulate")

    for parallel in (report, fit, study):
        group = parallel.add_argument_group("workers for bootstraps and studies")
        group.add_argument("--jobs", type=int, metavar="N", help="default: the local cores")
        group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    return parser


def _add_settings(parser: argparse.ArgumentParser, groups: dict[str, dict[str, Any]]) -> None:
    parser.set_defaults(keys=["methods", *(key for group in groups.values() for key in group)])
    for title, settings in groups.items():
        group = parser.add_argument_group(title)
        for key, (kind, placeholder, summary) in settings.items():
            flag = "--" + key.replace("_", "-")
            if kind is bool:
                group.add_argument(flag, action=argparse.BooleanOptionalAction, help=summary)
            else:
                group.add_argument(flag, type=kind, metavar=placeholder, help=summary)


def _spec(arguments: argparse.Namespace) -> "Spec":
    from bayesvine.data import load_spec

    options = {key: getattr(arguments, key, None) for key in arguments.keys}
    given = {key: value for key, value in options.items() if value is not None}
    spec = load_spec(arguments.source)
    return spec.with_options(**given) if given else spec


def _report(arguments: argparse.Namespace) -> None:
    """Compare every method's intervals, and write a report folder."""
    from bayesvine.report import run_analysis
    from bayesvine.report.folder import check_destination
    from bayesvine.support.workers import open_executor

    spec = _spec(arguments)
    folder = arguments.output or f"{Path(arguments.source).stem}-report"
    check_destination(folder)
    with open_executor(arguments.jobs, arguments.scheduler) as executor:
        comparison = run_analysis(spec, executor=executor, progress=not arguments.quiet)
    page = comparison.save(folder)
    if not arguments.quiet:
        print(*map(_wrapped, comparison.findings), sep="\n\n", end="\n\n")
    print(f"Wrote {page}")


def _fit(arguments: argparse.Namespace) -> None:
    """Print one estimator's estimates and intervals."""
    from bayesvine.report.analysis import fit_analysis
    from bayesvine.report.csv_files import csv_text
    from bayesvine.report.tables import fit_table
    from bayesvine.support.workers import open_executor

    spec = _spec(arguments)
    with open_executor(arguments.jobs, arguments.scheduler) as executor:
        fit = fit_analysis(spec, arguments.method, executor=executor, progress=not arguments.quiet)
        level = spec.analysis.level
        if arguments.csv:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")
            print(csv_text(fit_table(fit, level)), end="")
        else:
            print(fit.summary(level=level))


def _init(arguments: argparse.Namespace) -> None:
    """Write a commented spec to edit."""
    from bayesvine.data import spec_template

    file = Path(arguments.file).expanduser()
    names_spec = file.suffix.lower() == ".toml"
    target = Path(arguments.output or (file if names_spec else f"{file.stem}.toml")).expanduser()
    if target.suffix.lower() != ".toml":
        raise ValueError(f"a spec's name must end in .toml, which {target} does not")
    if os.path.lexists(target):
        raise ValueError(f"{target} exists and is not overwritten; name another file with -o")
    write_atomically(target, spec_template(None if names_spec else file, folder=target.parent))
    print(f"Wrote {target}. Edit it, then run: bayesvine report {target}")


def _study(arguments: argparse.Namespace) -> None:
    """Recompute one of the paper's examples, or a coverage experiment."""
    from bayesvine.studies import list_studies, run_study
    from bayesvine.support.workers import open_executor

    if arguments.name is None:
        print(*(f"{name:24} {title}" for name, title in list_studies().items()), sep="\n")
        return
    with open_executor(arguments.jobs, arguments.scheduler) as executor:
        result = run_study(
            arguments.name,
            output=arguments.output or f"{Path(arguments.name).name.removesuffix('.toml')}-study",
            executor=executor,
            seed=arguments.seed,
            samples=arguments.samples,
            progress=not arguments.quiet,
        )
    print(result, "", *(f"Wrote {file}" for file in result.files), sep="\n")


def _wrapped(paragraph: str) -> str:
    import textwrap

    from bayesvine.report.text import one_line

    return textwrap.fill(one_line(paragraph), 100, break_on_hyphens=False)


def _say(kind: str, message: object) -> None:
    print(f"bayesvine: {kind}: {message}", file=sys.stderr, flush=True)


def _describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; try fewer columns, trees or draws"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _is_interruption(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code comes wrapped in errors of Numba's."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


@contextlib.contextmanager
def _terminal() -> Iterator[None]:
    """Warnings as single lines, any name printable, and a request to end taken as Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    shown: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say("warning", message)

    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.simplefilter("always", BayesvineWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            undo.callback(signal.signal, signal.SIGTERM, before)
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    It is 0 on success, 1 for bad input or a failure to write, 2 for a mistake in the options
    and 130 after an interruption.
    """
    atexit.register(gc.freeze)  # a last collection of Numba's objects would take half a second
    parser = _parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if arguments.version:
        from bayesvine import __version__

        print(f"bayesvine {__version__}")
        return 0
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    try:
        with _terminal(), announcements(not arguments.quiet):
            arguments.run(arguments)
            sys.stdout.flush()
    except (KeyboardInterrupt, SystemError) as error:
        if not _is_interruption(error):
            raise
        print("bayesvine: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`; Python would complain again on leaving
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError) as error:
        _say("error", _describe(error))
        return 1
    return 0
