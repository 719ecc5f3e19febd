"""MODEL on the command line: a model file, a .py file that defines `model`, or a bundled scenario."""

import runpy
import sys
import traceback
from pathlib import Path

from hybrid.errors import HybridError, ModelError, suggest
from hybrid.formats.load import load
from hybrid.formats.scenarios import scenario_files
from hybrid.model.declared.model import Model, declared


def model_named(name: str, stochastic: bool = False) -> Model:
    path = path_of(name)
    if not path.lower().endswith(".py"):
        return load(path, stochastic)
    if stochastic:
        raise ModelError(f"{path}: --stochastic is for XMILE and SBML models. Leave it out.")
    return _from_python(path)


def path_of(name: str) -> str:
    """A file comes before a scenario of the same name; a folder, such as an earlier `--out`, does not."""
    try:
        if Path(name).exists() and not Path(name).is_dir():
            return name
        neighbours = [str(path) for path in Path(name).parent.glob("*.*")]
    except (OSError, ValueError):
        neighbours = []
    scenarios = scenario_files()
    if name in scenarios:
        return str(scenarios[name])
    remedy = suggest(
        name, [*scenarios, *neighbours], "Check the path; `hybrid examples` lists the scenarios."
    )
    raise ModelError(f"{name}: there is no such file or scenario. {remedy}")


def _from_python(path: str) -> Model:
    """Run under a name that cannot be imported, so that its functions travel to the workers whole."""
    sys.path.insert(0, str(Path(path).resolve().parent))
    try:
        found = runpy.run_path(path, run_name="__model__")
    except HybridError as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path
        ]
        error.args = (f"{path}{f', line {lines[-1]}' if lines else ''}: {error}",)
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"{path}: the file failed before it gave a model. Mend it:\n{_own_traceback(error)}"
        ) from None
    model = found.get("model")
    if not isinstance(model, Model):
        cause = "its `model` is not a hybrid.Model" if "model" in found else "it defines no `model`"
        raise ModelError(f'{path}: {cause}. Write model = hybrid.Model("name") at the top level of the file.')
    declared(model).source = path
    return model


def _own_traceback(error: BaseException) -> str:
    frame = error.__traceback__
    while frame and frame.tb_frame.f_globals.get("__name__") in (__name__, "runpy", "pkgutil"):
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, frame)).rstrip()
