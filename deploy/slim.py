"""Cuts the image's environment down to what a service uses. Run it with that environment's Python.

The packages come without bytecode, and only the modules that a service imports are then given any.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

SITE = Path(sysconfig.get_path("purelib"))
PLOTLY_JS = SITE / "plotly" / "package_data" / "plotly.min.js"  # all of plotly that is used
UNUSED = ("plotly", "_plotly_utils", "narwhals", "pip", "setuptools", "pkg_resources")
NEEDED_TESTS = SITE / "numpy" / "_core" / "tests"  # Some versions of numpy.testing import it.
WHOLE_SECOND = 1_577_836_800
START = """
import tieline_cli.commands.serve, tieline_cli.compose, tieline_dso.app, tieline_tso.app
import tieline_cli.main, httpcore, uvicorn.lifespan.on, uvicorn.protocols.http.h11_impl
tieline_dso.app.warm_up()
"""


def main() -> None:
    if sys.prefix == sys.base_prefix or not (SITE / "tieline").is_dir():
        sys.exit("error: this is only for a virtual environment that holds an installed Tieline")
    script = PLOTLY_JS.read_bytes()
    tests = [f for name in ("numba", "numpy", "scipy") for f in (SITE / name).glob("**/tests")]
    for folder in (*(SITE / name for name in UNUSED), *tests, Path(sys.prefix, "share")):
        if folder.exists() and folder != NEEDED_TESTS:
            shutil.rmtree(folder)
    PLOTLY_JS.parent.mkdir(parents=True)
    PLOTLY_JS.write_bytes(script)
    # Numba's cache is tied to each source file's time, and image layers keep only whole seconds.
    for source in (SITE / "tieline" / "polyhedra").rglob("*.py"):
        os.utime(source, (WHOLE_SECOND, WHOLE_SECOND))
    with tempfile.TemporaryDirectory() as kernels:
        settings = {"NUMBA_CACHE_DIR": kernels, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run([sys.executable, "-P", "-c", START], env=os.environ | settings, check=True)


if __name__ == "__main__":
    main()
