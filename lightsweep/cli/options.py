"""Options that several commands share, so that each means the same everywhere."""

from typing import Annotated

import typer

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that already exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON on standard output.")]
