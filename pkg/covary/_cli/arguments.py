"""The command's options. They mirror the keywords of the estimators and of `read_table`."""

import argparse
import difflib
import os
import re
from collections.abc import Sequence
from typing import Any, NoReturn, get_args

import covary
from covary._ancova import Solver
from covary._ancova.contrasts import Adjustment
from covary._ancova.fit import PlotKind
from covary._ancova.inference import DfMethod, ErrorKind
from covary._ancova.model import Method
from covary._ancova.specs import ModelName
from covary._classify.rules import NamedPriors, RuleName
from covary._rdd import assignment, design
from covary._read.grid import visible

EXAMPLES = {
    "ancova": "pearce_apple --response yield --treatments trt --blocks block --covariates prev",
    "rdd": "pearce_apple --pretest prev --posttest yield --cutoffs 8.5",
    "classify": "pearce_apple --response yield --predictors prev --group block",
}
_REQUIRED = {
    "ancova": "--response COLUMN --treatments TERMS",
    "rdd": "--pretest COLUMN --posttest COLUMN (--cutoffs X | --group COLUMN)",
    "classify": "--response COLUMN --predictors COLUMN --group COLUMN",
}
TABLES = {
    "ancova": (
        "means",
        "letters",
        "vcov",
        "contrasts",
        "anova",
        "stratum-anova",
        "covariate-gain",
        "slopes",
        "parallel-slopes",
        "balance",
        "checks",
        "variance-components",
        "random-effects",
    ),
    "rdd": ("effects", "estimates", "tests", "linearity"),
    "classify": ("estimates", "anova", "cross-validation", "predictions"),
}
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
# The first alternative steps over a user's own text, which messages always quote.
_KEYWORD = re.compile(
    r"""(?<![\w=])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    r"|\b(?P<name>model|method|solver|se|df|by|at|at_cutoff|rule|between|within|control|adjust)="
    r"(?:'(?P<value>[\w-]+)'|(?= ))"
    r"|\b(?P<bare>separate_slopes|random_treatments)\b"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse's own misses -1e-3

    def error(self, message: str) -> NoReturn:
        if "required: FILE" in message:
            message += ". Put FILE before the options."
        elif found := re.match(r"argument (--[\w-]+): expected", message):
            message += f". For a value that starts with a hyphen, write {found[1]}=VALUE."
        self.exit(2, f"covary: error: {message}\nSee '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line, or exit with a short message."""
    parser = _Parser(
        prog="covary",
        description="Analyse a CSV, text, xlsx or R data file.",
        epilog=_example("ancova") + "\n\nFor a command's options: covary ancova --help",
    )
    parser.add_argument("--version", action="version", version=f"covary {covary.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    parsers = {}
    for command, purpose, add_model in (
        ("ancova", "analysis of covariance for a designed experiment", _ancova),
        ("rdd", "regression-discontinuity design", _rdd),
        ("classify", "classify, then regress", _classify),
    ):
        parsers[command] = sub = commands.add_parser(
            command,
            help=purpose,
            usage=f"%(prog)s FILE {_REQUIRED[command]} [options]",
            description=f"{purpose.capitalize()}.\n\n{_example(command)}",
        )
        sub.add_argument(
            "file",
            metavar="FILE",
            help="CSV, text, xlsx, .rds or .RData; - for standard input; or a data set of covary's",
        )
        add_model(sub.add_argument_group("the model"), _results(sub, command))
        _reading(sub.add_argument_group("reading the file (needed only if a message asks)"))
    options, unknown = parser.parse_known_args(argv)
    if unknown:
        sub = parsers[options.command]
        flags = [f"--{name.replace('_', '-')}" for name in vars(options)]
        flags = [flag for flag in flags if flag not in ("--file", "--command")]
        near = difflib.get_close_matches(unknown[0], flags, n=1) if unknown[0][:1] == "-" else []
        hint = f"Did you mean {near[0]}?" if near else "Put quotes round a name with spaces."
        sub.error(f"{unknown[0]!r} is not understood. {hint}")
    return options


def as_flags(message: str) -> str:
    """Respell the library's advice, such as ``model='fixed'``, as the command takes it."""
    message = message.replace("contrasts('control', control=...)", "--control LABEL")
    message = message.replace("Use anova(),", "Use --table anova,")
    return _KEYWORD.sub(_flag, message)


def _flag(found: re.Match[str]) -> str:
    if not (name := found["name"] or found["bare"]):
        return found[0]
    return f"--{name.replace('_', '-')} {found['value'] or ''}".rstrip()


def _example(command: str) -> str:
    heading = "example, on the apple trial that comes with covary:"
    return f"{heading}\n  covary {command} {EXAMPLES[command]}"


def _name(text: str) -> str:
    """Spell a name as the file's reader does, whatever the shell's locale."""
    if any("\udc80" <= character <= "\udcff" for character in text):
        text = os.fsencode(text).decode("utf-8", "replace")
    return visible(text)


def _setting(text: str) -> tuple[str, float | str]:
    name, sign, value = text.rpartition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write NAME=NUMBER, or NAME=CATEGORY, not {text!r}")
    try:
        return _name(name), int(value) if value.isdecimal() else float(value)
    except ValueError:
        return _name(name), value


def _column(group: Any, flag: str, purpose: str, **settings: Any) -> None:
    settings = {"metavar": "COLUMN", "type": _name} | settings
    group.add_argument(flag, help=purpose, **settings)


def _ancova(model: Any, results: Any) -> None:
    terms = {"metavar": "TERMS", **_SEVERAL}
    _column(model, "--response", 'what was measured, or "log(COLUMN)"', required=True)
    _column(model, "--treatments", 'columns, or a formula such as "a * b"', required=True, **terms)
    _column(model, "--blocks", 'columns, or a formula such as "block/plot"', **terms)
    _column(model, "--fixed-blocks", "blocks with fixed effects, such as periods", **terms)
    _column(model, "--covariates", "numbers, dates or categories (see --labels)", **_SEVERAL)
    _column(model, "--random-treatments", "random terms in the response alone", **terms)
    by_level = terms | {"nargs": "*"}
    _column(
        model, "--separate-slopes", "a slope for each level (default: each treatment)", **by_level
    )
    model.add_argument(
        "--covariates-affected", action="store_true", help="the treatments affect the covariates"
    )
    for flag, choices, case in (
        ("--model", get_args(ModelName), str.lower),
        ("--method", get_args(Method), str.upper),
        ("--solver", get_args(Solver), str.lower),
    ):
        model.add_argument(
            flag, choices=choices, default=choices[0], type=case, help="default: %(default)s"
        )
    kinds = "default: means, which alone follows --at, --level and --back-transform"
    results.add_argument("--plot-kind", choices=get_args(PlotKind), help=kinds)
    _column(results, "--between", "the two whose difference to plot", metavar="LABEL", nargs=2)
    _column(results, "--by", "the treatment columns to give means and contrasts for", **_SEVERAL)
    results.add_argument(
        "--at", type=_setting, metavar="COVARIATE=X", help="where to adjust to", **_SEVERAL
    )
    results.add_argument("--se", choices=get_args(ErrorKind), help="default: full")
    results.add_argument(
        "--back-transform", action="store_const", const=True, help="undo log() or sqrt() in tables"
    )
    results.add_argument("--df", choices=get_args(DfMethod), help="default: the first that applies")
    results.add_argument("--contrasts", action="store_true", help="compare all pairs")
    _column(results, "--control", "compare each treatment with this one", metavar="LABEL")
    results.add_argument("--polynomial", action="store_true", help="test the trends along --by")
    results.add_argument("--letters", action="store_true", help="mark the means that do not differ")
    _column(results, "--within", "compare at each level of these columns", **_SEVERAL)
    results.add_argument("--adjust", choices=get_args(Adjustment), help="for contrasts and letters")


def _rdd(model: Any, results: Any) -> None:
    _column(model, "--pretest", "what decided the group", required=True, **_SEVERAL)
    _column(model, "--posttest", "what was measured afterwards", required=True, **_SEVERAL)
    model.add_argument("--cutoffs", type=float, metavar="X", help="on the score", **_SEVERAL)
    model.add_argument(
        "--at-cutoff",
        choices=get_args(assignment.Side),
        default="upper",
        help="the side that takes a tie (default: upper)",
    )
    _column(model, "--score", "the pretest that the cutoffs divide (default: the first)")
    _column(model, "--group", "each row's group, instead of the cutoffs or as a check on them")
    _column(model, "--cluster", "labels, such as schools, within which rows may be alike")
    results.add_argument(
        "--se",
        choices=get_args(design.ErrorKind),
        help="default: robust with --cluster, otherwise full",
    )
    results.add_argument(
        "--at", type=float, metavar="X", help="give the effects at these scores too", **_SEVERAL
    )
    _column(results, "--reference", "the group to subtract (default: the first)", metavar="LABEL")


def _classify(model: Any, results: Any) -> None:
    _column(model, "--response", "what to predict", required=True)
    _column(model, "--predictors", "what a new individual will have", required=True, **_SEVERAL)
    _column(model, "--group", "each row's population", required=True)
    model.add_argument(
        "--intercept",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether the regressions have intercepts (they do by default)",
    )
    results.add_argument("--new", metavar="FILE", help="individuals to classify and predict for")
    _column(results, "--new-sheet", "the sheet that holds them", metavar="NAME")
    results.add_argument("--rule", choices=get_args(RuleName), help="default: ml")
    results.add_argument("--priors", choices=get_args(NamedPriors), help="default: equal")


def _results(parser: argparse.ArgumentParser, command: str) -> Any:
    group = parser.add_argument_group("the results")
    group.add_argument(
        "--format",
        choices=("text", "csv", "json"),
        type=str.lower,
        help="text is the summary, csv the main table alone, json every table "
        "(default: by the ending of --output, or else text)",
    )
    group.add_argument("--table", choices=TABLES[command], help="give this table alone, in full")
    group.add_argument("--detail", action="store_true", help="print every table of the summary")
    group.add_argument(
        "--output", metavar="FILE", help="save the results; .html or .xlsx gives the whole report"
    )
    group.add_argument("--level", type=float, metavar="P", help="of the intervals (default: 0.95)")
    group.add_argument("--crosscheck", action="store_true", help="refit in R, and compare")
    group.add_argument("--r-code", metavar="FILE", help="save an R script that reproduces the fit")
    group.add_argument("--plot", metavar="FILE", help="save the plot, as .pdf, .png or .svg")
    return group


def _reading(group: Any) -> None:
    _column(group, "--sheet", "a workbook's sheet, or a data frame in an R file", metavar="NAME")
    group.add_argument("--header", type=int, metavar="ROW", help="the row of column names")
    group.add_argument("--skip", type=int, metavar="ROW", help="rows to leave out", **_SEVERAL)
    group.add_argument("--separator", metavar="CHARACTER", help="or the word tab or space")
    group.add_argument("--decimal", metavar="MARK", help='"." or ","')
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    _column(group, "--missing", "cells that mean missing, such as -99", metavar="TEXT", **_SEVERAL)
    _column(group, "--labels", "columns to keep exactly as typed", **_SEVERAL)
