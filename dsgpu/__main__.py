"""The process around the command. Starting up is most of a short run, so this trims it."""

import gc
import sys


class _WithoutPandas:
    """PyArrow imports pandas if it can, which takes longer than reading most graphs, and is of no use here."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not used by this command", name=name)


def run() -> None:
    gc.set_threshold(500_000)  # importing Numba makes many objects and no garbage
    if not any(argument.startswith(("--workers", "--scheduler", "--plot")) for argument in sys.argv):
        sys.meta_path.insert(0, _WithoutPandas())
    try:
        from .cli import main
    except KeyboardInterrupt:
        sys.exit(130)
    code = main()
    gc.freeze()  # spares the collections at exit
    sys.exit(code)


if __name__ == "__main__":
    run()
