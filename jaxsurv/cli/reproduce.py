"""`jaxsurv reproduce`: a paper's simulation study."""

from pathlib import Path

import click

from jaxsurv.cli.cache import use_compilation_cache
from jaxsurv.cli.common import check_destination, to_json

_UNITS = {
    "stovring": "Bias is that of the median, per mille of the true value.",
    "johansen": "Bias is that of the median.",
    "hsu": "Bias is that of the mean, from a reconstructed design whose true risk is 0.488.",
}


@click.command(context_settings={"show_default": True})
@click.argument("name", type=click.Choice(list(_UNITS), False))
@click.option(
    "--replications", type=int, help="In each setting; by default as many as the paper's."
)
@click.option("--seed", default=0, help="Of the simulated data.")
@click.option("--checkpoint", type=click.Path(path_type=Path), help="A folder, to resume from.")
@click.option("--out", type=click.Path(path_type=Path), help="Write the whole table as CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
def reproduce(
    name: str,
    replications: int | None,
    seed: int,
    checkpoint: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Rerun a paper's simulation study, and print our figures beside the published ones.

    At full size each takes several minutes.

    \b
    Example:
      jaxsurv reproduce johansen --replications 100 --out table.csv
    """
    import jaxsurv as js
    from jaxsurv.data.files import replacing
    from jaxsurv.estimators.results import as_text, collecting

    use_compilation_cache()
    check_destination("--out", out)
    notes: list[str] = []
    with collecting(notes):
        size = [] if replications is None else [replications]
        table = getattr(js.studies, name)(*size, seed=seed, checkpoint=checkpoint)
    if out is not None:
        with replacing(out) as scratch:
            table.to_csv(scratch, index=False)
    if as_json:
        click.echo(to_json({"study": name, "seed": seed, "rows": table, "notes": notes}))
        return
    shown = table.filter(regex="^(?!.*_mcse$|replications$)")
    click.echo(as_text(shown.rename(columns=_heading), index=False))
    click.echo(
        f"\n{table['replications'].max():,} replications. {_UNITS[name]} Coverage is per cent.\n"
        "z is our figure less the paper's, over the Monte Carlo error of that difference."
    )
    for note in notes:
        click.echo(f"Note: {note}")


def _heading(column: str) -> str:
    return "paper" if column.startswith("published_") else "z" if column.endswith("_z") else column
