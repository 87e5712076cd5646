"""Print docs/options.md from the options' declarations."""

from hydrocordon.cli.options import GROUPED_OPTIONS, default_words
from hydrocordon.model.option import Kind, Needs, Option, flag_of

INTRODUCTION = """\
# Options

Each option is also a key of [a study file](commands.md#a-study-file) and, from *Threat* to *Replay*, a keyword of
[`Problem` or `ReplayOptions`](api.md#classes), with underscores. [Commands](commands.md) says how values are written,
and which command takes what. An option that has no meaning beside the others is refused.

`python scripts/write_options_page.py > docs/options.md` writes this page."""
NEEDS = {
    Needs.TRAVEL_TIMES: "Not in the paper's cases.",
    Needs.HYDRAULICS: "Needs an EPANET model; not in the paper's cases.",
    Needs.BUDGET: "Needs a budget.",
    Needs.MEASURE: "Needs `--measure`.",
}


def limits(option: Option) -> str:
    """The range, where it is narrower than any of its kind, and the options that it needs or excludes."""
    said = []
    if option.least or option.most is not None:
        unit = " s" if option.kind is Kind.TIME else ""
        most = "" if option.most is None else f" to {option.most:,}{unit}"
        said.append(f"From {option.least:g}{unit}{most}.")
    if option.needs in NEEDS:
        said.append(NEEDS[option.needs])
    if option.not_with:
        said.append(f"Not with {', '.join(f'`{flag_of(name)}`' for name in option.not_with)}.")
    return " ".join(said)


def main() -> None:
    print(INTRODUCTION)
    for title, options in GROUPED_OPTIONS.items():
        print(f"\n## {title}\n\n| Option | Meaning | Default | Limits |\n|---|---|---|---|")
        for name, option in options.items():
            usage = f"{flag_of(name)} {option.metavar}".strip().replace("|", "\\|")
            print(f"| `{usage}` | {option.help} | {default_words(option)} | {limits(option)} |")


if __name__ == "__main__":
    main()
