"""Short text and notebook views of graphs and results."""

import dataclasses
import html
from typing import Any


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if getattr(value, "ndim", 0):
        return f"<{' x '.join(map(str, value.shape))} {value.dtype}>"
    return repr(value)


class Summarised:
    """Shows `_summary()` as a one-line repr, and as a table in a notebook."""

    def _summary(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields if not field.name.startswith("_")}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={_brief(v)}' for k, v in self._summary().items())})"

    def _repr_html_(self) -> str:
        cells = (f"<tr><th>{k}</th><td>{html.escape(_brief(v))}</td></tr>" for k, v in self._summary().items())
        return f"<table><caption>{type(self).__name__}</caption>{''.join(cells)}</table>"
