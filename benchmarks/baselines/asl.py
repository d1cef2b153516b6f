"""PyNumero's ASL library, which a pip install lacks, built from the source in Pyomo's wheel."""

import subprocess
import tempfile
from pathlib import Path

import pyomo.version
from pyomo.contrib import pynumero
from pyomo.contrib.pynumero.asl import AmplInterface

from benchmarks.baselines.task import Unavailable

_HEADERS = Path("/usr/include/ampl-netlib-solvers")
_CACHE = Path(__file__).parents[2] / "build"
_REMEDY = (
    "On Debian or Ubuntu run `apt install g++ libamplsolver-dev`; "
    "elsewhere, `conda install -c conda-forge pynumero_libraries`."
)


def provide() -> None:
    """Point PyNumero at our build, unless it has found a library of its own."""
    if AmplInterface.available():
        return
    library = _CACHE / f"libpynumero_ASL-{pyomo.version.version}.so"
    if not library.exists():
        _build(library)
    AmplInterface.libname = str(library)


def _build(library: Path) -> None:
    if not (_HEADERS / "asl_pfgh.h").exists():
        raise Unavailable(f"PyNumero's ASL library is missing, as are ASL's headers. {_REMEDY}")
    source = Path(pynumero.__file__).parent / "src" / "AmplInterface.cpp"
    command = ["g++", "-O2", "-shared", "-fPIC", f"-I{_HEADERS}", str(source), "-lamplsolver"]
    try:
        library.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            draft = Path(folder) / library.name
            subprocess.run([*command, "-ldl", "-o", draft], check=True, capture_output=True)
            draft.replace(library)
    except (OSError, subprocess.CalledProcessError) as error:
        detail = getattr(error, "stderr", b"").decode(errors="replace").strip() or error
        raise Unavailable(f"PyNumero's ASL library did not build ({detail}). {_REMEDY}") from None
