"""The command that brings a JEDI configuration across."""

from pathlib import Path
from typing import Annotated

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import app


@app.command("import-jedi")
def import_jedi(
    source: Annotated[Path, typer.Argument(metavar="JEDI_YAML", help="A LocalEnsembleDA configuration.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where to write ours.")] = Path("config.yaml"),
) -> None:
    """Translate a JEDI LocalEnsembleDA configuration. It needs none of the data files."""
    from coupledda.base.yaml_files import loads_yaml
    from coupledda.jedi.importing import translate
    from coupledda.jedi.writing import listing, render

    imported = translate(source)
    text = render(imported)
    # Each simulated variable repeats its observer's lists, which can exceed the reader's limits.
    loads_yaml(text, f"the translation of {source}")
    if output.exists() or output.is_symlink():
        raise InputError(f"{output} exists. Choose another name with --output, or remove it.")
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("x", encoding="utf-8") as file:
        file.write(text)
    for fate in ("no effect", "differs", "unresolved"):
        if lines := listing(imported.remarks, fate):
            print(*lines, "", sep="\n")
    marked = any(remark.fate == "unresolved" for remark in imported.remarks)
    step = "Settle and delete each `unresolved` key in it, then run" if marked else "Next"
    print(printable(f"Wrote {output}. {step}: coupledda check {output}"))
