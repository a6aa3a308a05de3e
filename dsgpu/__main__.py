"""The process around the command. Starting up is most of a short run, so this trims it."""

import gc
import sys


def run() -> None:
    gc.set_threshold(500_000)  # importing Numba makes many objects and no garbage
    if not any(argument.startswith(("--workers", "--scheduler", "--plot")) for argument in sys.argv):
        sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]  # PyArrow would import it for nothing
    try:
        from .cli import main
    except KeyboardInterrupt:
        sys.exit(130)
    code = main()
    gc.freeze()  # spares the collections at exit
    sys.exit(code)


if __name__ == "__main__":
    run()
