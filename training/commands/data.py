"""`soo-gym data`: import a site's exports, or summarise and plot a site."""

import argparse
from typing import Any

from soo_gym._support.files import user_path
from soo_gym.data import load_site
from soo_gym.data.options import CHOICES, EVERY_ROLE, HORIZON, MAX_GAP, PAIRINGS, as_flag, settings
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.data.summary import describe, plot

_IMPORT = """\
Read demand, wind, solar and prices from CSV, TSV, xlsx, Parquet or .srw files, resample them to
one step and write one CSV that data= and --data accept. Where a file is ambiguous or in doubt, the
import stops or warns, and names the option that settles it."""
_IMPORT_EXAMPLES = """\
examples:
  one file whose headers name the series and their units
    soo-gym data import meters.xlsx -o site.csv

  demand in local time, and one turbine out of a long table
    soo-gym data import --demand load.csv --demand-timezone Europe/Berlin \\
        --wind scada.csv --wind-column P_avg --wind-unit kW --wind-where Turbine=T1 -o site.csv

  request counts as demand, and wind speed from another year
    soo-gym data import --demand requests.csv --demand-peak 12 \\
        --wind wind.srw --wind-rated 8 --pair calendar -o site.csv

  a meter's running totals for two tariffs, and an inverter that is silent at night
    soo-gym data import --demand meter.csv --demand-column T1 --demand-column T2 \\
        --demand-cumulative --solar inverter.csv --solar-missing-as zero -o site.csv

  an hourly site with one node's prices, and 250 kWp of solar from a column in W per kWp
    soo-gym data import --demand load.csv --solar pv.csv --solar-unit W --solar-rated 0.25 \\
        --price nodes.csv --price-where Node=West --price-unit USD/MWh --step-minutes 60 -o site.csv

  forecasts: a day-ahead column beside the demand, and rows of issue time, target time and wind
    soo-gym data import --demand load.csv --demand-forecast-column Day-ahead \\
        --wind wind.csv --wind-forecast issues.csv -o site.csv
"""
_SHOW_EXAMPLES = """\
examples:
  soo-gym data show site.csv                  summary, and a picture in site-summary.png
  soo-gym data show site.csv --plot site.pdf
  soo-gym data show --no-plot                 the bundled year, as text only
"""
_READING = {
    "column": ("NAME", "the column of values: its name, or enough of its words; several add up"),
    "where": ("NAME=VALUE", "keep the rows with this value in this column; several values add up"),
    "unit": ("UNIT", "W to GW; Wh to GWh or J to GJ per row; m/s, km/h, mph, knots; EUR/MWh"),
    "peak": ("MW", "scale the series to this peak; it then needs no unit"),
    "cumulative": (None, "the values are a meter's running totals; take their differences"),
    "duplicates": (None, "what to take where a time has several values"),
    "missing_as": (None, "what empty cells and missing rows stand for (default: gap)"),
    "timezone": ("ZONE", "of times without an offset, such as Europe/Berlin or UTC-05:00"),
    "time_column": ("NAME[,NAME]", "the column or columns with the time, or none"),
    "date_order": (None, "how to read 01/02/2024"),
    "stamps": (None, "the point of its interval that a time marks (default: start)"),
    "step": ("LENGTH", "the length of a row, such as 10min or 1h, for files without times"),
    "start": ("TIME", "the first row's time, for files without times"),
    "decimal": ("MARK", "the decimal mark, . or , which settles 1.234"),
    "missing": ("CODE", "a word or number that stands for no value; may be repeated"),
    "sheet": ("NAME", "the workbook's sheet"),
    "header_line": ("N", "the header's line, or 0 for none"),
    "delimiter": ("NAME", "comma, semicolon, tab or bar"),
    "encoding": ("NAME", "such as cp1250"),
    "issue_column": ("NAME[,NAME]", "of forecasts: the column or columns with the issue time"),
    "issued": ("WHEN", "of forecasts without one: a time on the day before (18:00) or a lead (1h)"),
}
_PARSING: dict[str, dict[str, Any]] = {
    **{name: {"action": "append"} for name in ("column", "where", "missing", "time_column")},
    "issue_column": {"action": "append"},
    "cumulative": {"action": "store_const", "const": True},
    "peak": {"type": float},
    "header_line": {"type": int},
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add `import` and `show`."""
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    _configure_import(
        actions.add_parser(
            "import",
            help="turn a site's exports into one CSV",
            usage="%(prog)s [FILE] [--demand FILE] [--wind FILE] [--solar FILE] [options] -o CSV",
            description=_IMPORT,
            epilog=_IMPORT_EXAMPLES,
            allow_abbrev=False,
            **style,
        )
    )
    show = actions.add_parser(
        "show",
        help="summarise and plot a site",
        description="Print a site's period, gaps and ranges, and draw it.",
        epilog=_SHOW_EXAMPLES,
        **style,
    )
    show.add_argument("file", nargs="?", help="an imported or simple file (default: bundled year)")
    picture = show.add_mutually_exclusive_group()
    picture.add_argument(
        "--plot", metavar="FILE", help="png, pdf or svg (default: NAME-summary.png)"
    )
    picture.add_argument("--no-plot", action="store_true", help="print the summary only")


def _configure_import(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a file that holds several series")
    for role in EVERY_ROLE:
        add(as_flag(role), metavar="FILE", help=f"the file with the {role.replace('_', ' ')}")
    add("-o", "--output", required=True, metavar="CSV", help="the site file to write")
    add("--force", action="store_true", help="replace the output if it exists")
    add("--strict", action="store_true", help="stop at a doubt, in place of a warning")
    text = f"the length of the site's steps, from 1 to 60 (default: {STEP_MINUTES})"
    add("--step-minutes", type=int, default=STEP_MINUTES, metavar="N", help=text)
    add("--site-timezone", metavar="ZONE", help="the local clock, by which tariffs go")
    add("--solar-rated", type=float, metavar="MW", help="the plant's size, for output per kWp")
    add("--wind-rated", type=float, metavar="MW", help="rated power, for wind given as speed")
    add("--wind-curve", metavar="FILE", help="speed and power columns (default: IEC class 2)")
    add(
        "--pair",
        choices=PAIRINGS,
        default="time",
        help="by time (default), by date and hour in any year, or row by row",
    )
    add(
        "--max-gap",
        default=MAX_GAP,
        metavar="LENGTH",
        help=f"the longest gap to fill (default: {MAX_GAP}); no episode spans a longer one",
    )
    add(
        "--forecast-horizon",
        default=HORIZON,
        metavar="LENGTH",
        help=f"how far ahead of each step forecasts are kept (default: {HORIZON})",
    )
    group = parser.add_argument_group(
        "reading a series",
        "Each option applies to all series, or with a prefix to one: --timezone,\n"
        "--demand-timezone, --wind-timezone, --solar-timezone, --price-timezone, and for\n"
        "forecasts --demand-forecast-timezone and so on.\n"
        "A unit in a header overrules --unit, but not --demand-unit and its like.\n"
        "Prices take --column, --unit, --duplicates and --missing-as only with their prefix.",
    )
    taken = {owner: settings(owner) for owner in (None, *EVERY_ROLE)}
    for name, (metavar, text) in _READING.items():
        for owner, names in taken.items():
            if name in names:
                _add_option(group, f"{owner}_" if owner else "", name, metavar, text)


def _add_option(
    group: argparse._ArgumentGroup, prefix: str, name: str, metavar: str | None, text: str
) -> None:
    parsing = {"metavar": metavar, "choices": CHOICES.get(name), **_PARSING.get(name, {})}
    parsing = {key: value for key, value in parsing.items() if value is not None}
    group.add_argument(
        as_flag(prefix + name), help=argparse.SUPPRESS if prefix else text, **parsing
    )
    if name == "cumulative":
        text = argparse.SUPPRESS if prefix else "the values only rise, but are no running totals"
        parsing |= {"const": False, "dest": prefix + name}
        group.add_argument(as_flag(f"{prefix}no_{name}"), help=text, **parsing)


def run(args: argparse.Namespace) -> None:
    """Carry out the chosen action."""
    if args.action == "import":
        _import(args)
    else:
        _show(args)


def _import(args: argparse.Namespace) -> None:
    from soo_gym.data.importing.importer import import_site

    arguments = {k: v for k, v in vars(args).items() if k not in ("command", "action")}
    for name, conditions in arguments.items():
        if name.endswith("where") and conditions:
            if not all("=" in condition for condition in conditions):
                raise ValueError(f"{as_flag(name)} takes NAME=VALUE, got {conditions}")
            arguments[name] = {}
            for column, value in (condition.split("=", 1) for condition in conditions):
                arguments[name].setdefault(column, []).append(value)
    site = import_site(**arguments)
    print(*site.notes, "", *describe(site), f"wrote {args.output}", sep="\n")


def _show(args: argparse.Namespace) -> None:
    site = load_site(args.file)
    source = user_path(args.file or "bundled-year")
    lines = [*site.notes, *([""] if site.notes else []), *describe(site)]
    if not args.no_plot:
        target = user_path(args.plot or f"{source.stem}-summary.png")
        if args.file and target.exists() and target.samefile(source):
            raise ValueError(f"{target} is the input; choose another name for --plot")
        plot(site, target, source.name if args.file else "The bundled year")
        lines.append(f"wrote {target}")
    print(*lines, sep="\n")
