"""Run the examples, and renew every figure and all printed output in the manual and the README.

    python doc/make_figures.py [NAME ...]

It needs TRIQS, cthyb and triqs_maxent. A name selects one script, such as `cthyb`.
"""

import io
import os
import re
import runpy
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

DOC = Path(__file__).resolve().parent
SCRIPTS = {
    path.stem: path for path in [*sorted(DOC.glob("examples/*.py")), DOC / "benchmarks/bands_figure.py"]
}
README, IN_README = DOC.parent / "README.md", "cthyb"


def run(name):
    """Keep what the script itself prints, without the messages of a solver, and the figures that it saves."""
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        runpy.run_path(str(SCRIPTS[name]), {"print": partial(print, file=printed)})
        for figure in Path(folder).glob("*.png"):
            shutil.copyfile(figure, DOC / "figures" / figure.name)
        os.chdir(DOC)
    output = printed.getvalue()
    if any(f"output/{name}.txt" in page.read_text() for page in DOC.glob("*.rst")):
        (DOC / "output" / f"{name}.txt").write_text(output)
    if name == IN_README:
        README.write_text(
            re.sub(r"(?s)(?<=```text\n).*?(?=```)", lambda _: output, README.read_text(), count=1)
        )
    print(f"{name}:\n{output}", flush=True)


if __name__ == "__main__":
    names = sys.argv[1:] or list(SCRIPTS)
    if unknown := set(names) - set(SCRIPTS):
        sys.exit(f"there is no script {min(unknown)}; choose from {', '.join(SCRIPTS)}")
    sys.path[:0] = [str(DOC.parent), str(DOC / "benchmarks")]
    for name in names:
        run(name)
