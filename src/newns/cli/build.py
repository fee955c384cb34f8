"""`newns build`."""

from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.inputs import open_model
from newns.cli.outputs import check_outputs
from newns.cli.printing import print_json
from newns.cli.summary import model_record, print_model
from newns.files import check_writable
from newns.progress import tell


@with_groups()
def command(
    run: options.RunOrModel,
    output: options.Output = None,
    *,
    choices: Choices,
    json: options.Json = False,
) -> None:
    """Turn a DFT run into its Anderson–Newns model, print it, and save it (model.h5 by default).

    \b
    Example:
      newns build CO_run/ --adsorbate C,O --orbitals frontier --kmesh 15x15 -o co.h5
    """
    target = check_writable(output or "model.h5")
    check_outputs([run], target)
    model = open_model(run, choices)
    model.save(target)
    if json:
        print_json({**model_record(model), "output": str(target)})
    else:
        print_model(model)
    tell(f"Wrote {target}")
