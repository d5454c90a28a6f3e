"""The flags of each command. A flag that is not given is left out, so that defaults live in the functions."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from mrmc_jax import __version__
from mrmc_jax.checks import DESIGNS, INTERVALS, SUMS_OF_SQUARES, TRANSFORMS
from mrmc_jax.cli import values

AddFlag: TypeAlias = Callable[..., argparse.Action]

MODELS = {
    "normal-ig": "NormalIG",
    "offset-normal-ig": "OffsetNormalIG",
    "additive": "Additive",
    "gallas": "Gallas",
    "hard-cases": "HardCases",
    "proportional-error": "ProportionalError",
    "reader-slopes": "ReaderSlopes",
    "clustered": "Clustered",
    "real-cases": "RealCases",
}
_SS = "the sums of squares of an incomplete study; auto, the default, is unbiased with unpaired readings too"
_KINDS = ("WRBM", "BRBM", "BRWM", "WRWM")


def _file_flags(command: argparse.ArgumentParser, *, for_groups: bool = False) -> None:
    add = command.add_argument_group("reading the file").add_argument
    for role in ("reader", "case", "modality", "score", "replicate"):
        text = f"the {role} column, if it has another name"
        if role == "score" and for_groups:
            add("--score", action=values.ScoreColumns, metavar="COL", help=f"{text}; with --by measure, several")
        else:
            add(f"--{role}", metavar="COL", help=text)
    add("--replicate-order", metavar="LABELS", help="the replicates, earliest first, such as test,retest")
    add("--cluster", metavar="COL", help="cases that share this column are not independent, as a patient's lesions")
    add("--linked", action="store_true", help="replicates are occasions, between which the true value may change")
    for role in ("reader", "modality", "case"):
        add(
            f"--{role}-columns", metavar="PATTERN", help=f"one score column per {role}: a pattern, or names with commas"
        )
    add("--score-columns", metavar="TEMPLATE", help="a column for each combination, such as '{reader}_{modality}'")
    add("--header-rows", metavar="ROLES", help="what each row of the header holds, such as reader,modality")
    add("--each", choices=["reader", "modality", "replicate"], help="each file, sheet or titled table is one of these")
    text = "read only the rows with this value; repeat it for further values or columns"
    add("--where", action=values.Where, metavar="COL=VALUE", help=text)
    text = "further codes for a missing score, such as 999,ND"
    add("--missing", action="extend", type=values.codes, metavar="CODES", help=text)
    text = "a workbook's hidden sheets, rows and columns; they are read by default, with a warning"
    add("--hidden", choices=["read", "skip"], help=text)
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--decimal", metavar="MARK", help="the decimal mark, where the scores leave it open")
    add("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'; detected by default")
    add("--encoding", metavar="NAME", help="the text encoding; detected by default")


def _limit_flags(command: argparse.ArgumentParser, test: dict[str, str] | None, *, for_groups: bool = False) -> AddFlag:
    add = command.add_argument_group("the limits").add_argument
    if test:
        add("--test", metavar="A", **test)  # type: ignore[arg-type]
        add("--reference", metavar="B", help="the modality that is subtracted; with two, both may be left out")
    add("--fixed-readers", action="store_true", help="speak of these readers only, not of others like them")
    text = "work on logarithms, and report ratios or percentages"
    if for_groups:
        add("--transform", action=values.ForGroups, const=str, choices=values.ChoicesForGroups(TRANSFORMS), help=text)
    else:
        add("--transform", choices=TRANSFORMS, help=text)
    add("--coverage", type=float, metavar="0.95", help="the share of differences between the limits")
    add("--multiplier", type=float, metavar="Z", help="the number of standard deviations, in place of --coverage")
    add("--confidence", type=float, metavar="0.95", help="the level of the confidence intervals")
    add("--intervals", choices=INTERVALS, help="robust by default; normal and classical assume normal data")
    margin = "agreement means both limits within +/-M, or within LOW HIGH; ratios or percent under --transform"
    if for_groups:
        add("--margin", action=values.ForGroups, const=values.margin, metavar="M|LOW HIGH", help=margin)
    else:
        add("--margin", type=values.margin, metavar="M|LOW HIGH", help=margin)
    return add


def _question_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("further questions").add_argument
    add("--by-level", action="store_true", help="add limits that follow the size of the measurement")
    add("--form", choices=["smooth", "linear"], help="of those limits; linear is Bland and Altman's 1999 regression")
    add("--indices", action="store_true", help="add ICCs, the ratio of SDs, SEM, MDC, concordance and others")
    add("--against-panel", action="store_true", help="add a test reading against the mean of the other readers")
    add("--by-reader", action="store_true", help="add each reader's own bias and limits")
    text = "add the test's line on the reference, for a constant or a proportional bias; deming by default"
    add("--regression", nargs="?", const="deming", choices=["deming", "passing-bablok"], help=text)
    add("--at", type=values.numbers, metavar="LEVELS", help="the reference's readings at which to give the line's bias")
    text = "for Deming's line, the reference's error variance over the test's"
    add("--error-ratio", type=float, metavar="1", help=text)
    text = "add agreement on categories, such as kappa; without --cutoffs, each score is a category"
    add("--categories", action="store_true", help=text)
    text = "the scores at which a new category begins; this asks for --categories"
    add("--cutoffs", type=values.numbers, metavar="SCORES", help=text)
    add("--weights", choices=["linear", "quadratic"], help="give part of the credit to neighbouring categories")


def _model_flags(command: argparse.ArgumentParser, sweeps: bool) -> AddFlag:
    add = command.add_argument_group("the simulation").add_argument
    add("--model", choices=MODELS, help="normal-ig by default")
    text = "a parameter, such as case_variance=0.2 (the output names them all); A:B gives one value for each modality"
    if sweeps:
        text += "; V1,V2 sweeps over values; NAME1,NAME2=... moves parameters together"
    add("--set", action="append", dest="assignments", metavar="NAME=VALUE", help=text)
    add("--trials", type=int, dest="n_trials", metavar="10000", help="the number of simulated studies")
    add("--seed", type=int, metavar="0", help="the same seed gives the same result")
    add("--dtype", choices=["float32", "float64"], help="float64 by default")
    return add


def _output_flags(command: argparse.ArgumentParser, **files: str) -> AddFlag:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", dest="as_json", help="print JSON at full precision")
    for name, text in files.items():
        add(f"--{name}", metavar="FILE", help=text)
    return add


def _parser() -> argparse.ArgumentParser:
    # Abbreviations are off because any flag added later could break a script that used one.
    parser = argparse.ArgumentParser(
        prog="mrmc-jax", description="Limits of agreement for multi-reader multi-case studies.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"mrmc-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, example: str) -> argparse.ArgumentParser:
        shared: dict[str, Any] = {"allow_abbrev": False, "argument_default": argparse.SUPPRESS}
        made = commands.add_parser(name, help=text, description=text, epilog=f"Example: mrmc-jax {example}", **shared)
        for action in (None, "store_true"):
            made.register("action", action, partial(values.Once, nargs=0, const=True) if action else values.Once)
        return made

    preview = command(
        "preview", "Show how a table will be read, or the ways in which it can be.", "preview scores.xlsx"
    )
    preview.add_argument("file", metavar="FILE", help="a table of scores, such as CSV or .xlsx; - for standard input")
    preview.add_argument("more", metavar="FILES", nargs="*", help="further files, each a reader, modality or replicate")
    _file_flags(preview)

    analyze = command("analyze", "Analyse a reader study.", "analyze scores.csv --test A --reference B --margin 5")
    analyze.add_argument("file", metavar="FILE", help="a table of scores, such as CSV or .xlsx; - for standard input")
    analyze.add_argument("more", metavar="FILES", nargs="*", help="further files, with --each")
    test = {"action": "append", "help": "the test modality; repeat it for several"}
    add = _limit_flags(analyze, test, for_groups=True)
    add("--ss", choices=SUMS_OF_SQUARES, help=_SS)
    text = "the unit of the scores, such as mm, to show in text, tables and axes"
    add("--units", action=values.ForGroups, const=str, metavar="UNIT", help=text)
    text = (
        "analyse each value of this column apart or, with 'measure', each column of --score; "
        "--margin, --units and --transform then also take GROUP=VALUE"
    )
    add("--by", metavar="COL", help=text)
    _question_flags(analyze)
    _file_flags(analyze, for_groups=True)
    files = {"report": "a self-contained HTML page", "csv": "the results as a table"}
    plots = {
        "plot": "Bland-Altman plots or, with --by, a forest plot, as .png, .pdf or .svg",
        "plot-scatter": "test against reference, with the line of identity",
        "plot-distribution": "the differences' histogram and normal quantiles",
    }
    add = _output_flags(analyze, **plots, **files)
    add("--kind", type=str.upper, choices=_KINDS, help="the one kind that those plots show")

    demo = command("demo", "Analyse a bundled simulated study, and plot it.", "demo --report demo.html")
    _output_flags(demo, plot="Bland-Altman plots; demo.png by default", **files, data="a copy of the study's scores")

    example = "simulate --readers 5 10 --set reader_shape=3,6,11 --out sweep.csv"
    simulate = command("simulate", "Measure the bias and CV of the estimates in simulated studies.", example)
    add = _model_flags(simulate, sweeps=True)
    for name, default in {"readers": 5, "cases": 100, "modalities": 2, "replicates": 1}.items():
        text = f"{default} by default; several make a sweep"
        add(f"--{name}", type=int, nargs="+", action="extend", dest=f"n_{name}", metavar="N", help=text)
    add("--method", choices=["auto", "scores", "wishart"], help="draw every reading, or the sufficient statistics")
    _output_flags(simulate, out="a CSV file that gets each finished setting; the same command resumes from it")

    reproduce = command("reproduce", "Reproduce the tables and figures of Wen and Gallas (2022).", "reproduce")
    text = "take the paper's sigma_C^2 as a standard deviation, as its figures do (default), or as a variance"
    reproduce.add_argument("--sigma-c", choices=["sd", "variance"], help=text)
    reproduce.add_argument("--seed", type=int, metavar="0", help="the same seed gives the same result")
    reproduce.add_argument("--out", metavar="FOLDER", help="where to write; 'reproduction' by default")

    example = "evaluate --model hard-cases --readers 5 --cases 100 --margin 3"
    evaluate = command("evaluate", "Measure the coverage, power and width of the analysis of a design.", example)
    add = _model_flags(evaluate, sweeps=False)
    for name, default in {"readers": 5, "cases": 100, "modalities": 2, "replicates": 1}.items():
        add(f"--{name}", type=int, dest=f"n_{name}", metavar=str(default), help=f"the number of {name}")
    add("--mask", metavar="FILE", help="take who reads what from a long table of scores, in place of those numbers")
    add = _limit_flags(evaluate, None)
    add("--ss", choices=SUMS_OF_SQUARES, help=_SS)
    add("--modality", choices=["A", "B"], help="this modality's own BRWM and WRWM")
    _output_flags(evaluate, csv="the table")

    size = command("size", "Find the readers and cases that a study needs.", "size pilot.csv --margin 5 --power 0.9")
    size.add_argument("file", metavar="PILOT", nargs="?", help="a pilot study; without one, give a model")
    size.add_argument("more", metavar="FILES", nargs="*", help="its further files, with --each")
    add = size.add_argument_group("the target (give --width or --margin), the design and the costs").add_argument
    add("--kind", type=str.upper, choices=_KINDS, help="WRBM by default; BRWM is pooled")
    add("--width", type=float, metavar="W", help="the widest confidence interval for a limit, end to end")
    add("--power", type=float, metavar="0.8", help="the chance of meeting the target")
    add("--readers", type=int, nargs="+", action="extend", dest="n_readers", metavar="N", help="the panels to consider")
    add("--design", choices=DESIGNS, help="crossed by default; device is one device against a panel")
    add("--blocks", type=int, metavar="2", help="the blocks of a split plot")
    add(
        "--replicates", "--n-replicates", type=int, dest="n_replicates", metavar="1", help="how often a reading is made"
    )
    add("--cases-per-cluster", type=float, metavar="N", help="by default that of the pilot or the model")
    for name, default in {"reader": 0, "case": 0, "reading": 1}.items():
        add(f"--{name}-cost", type=float, metavar="COST", help=f"for each {name}; {default} by default")
    add = _limit_flags(size, {"help": "the test modality"})
    add("--units", metavar="UNIT", help="the unit of the scores, such as mm, to show in the text and the plot")
    _model_flags(size, sweeps=False)
    _file_flags(size)
    _output_flags(size, plot="power against cases, as .png, .pdf or .svg")
    return parser


def parse(words: Sequence[str]) -> dict[str, Any]:
    parser = _parser()
    options = vars(parser.parse_args(values.joined_numbers(words) or ["--help"]))
    if "by" not in options:
        if isinstance(options.get("score"), list):
            parser.error("--score is given twice. Give it once or, to analyse each column, add --by measure.")
        for name in ("margin", "units", "transform"):
            if isinstance(options.get(name), dict):
                parser.error(f"--{name} takes GROUP=VALUE only with --by.")
    elif options.keys() & {"plot_scatter", "plot_distribution"}:
        parser.error("--plot-scatter and --plot-distribution draw one study. With --by, --report has each group's.")
    if options["command"] == "analyze" and "kind" in options and not any(name.startswith("plot") for name in options):
        parser.error("--kind chooses what is plotted, so it needs --plot, --plot-scatter or --plot-distribution.")
    if more := options.pop("more", None):
        options["file"] = [options["file"], *more]
    return options
