"""PyTorch Geometric's `Data` and its layout of edges, in and out."""

from typing import Any

from ..core.arrays import Array
from ..core.backend import as_array, namespace
from ..errors import InputError, require
from .edge_lists import EdgeList, warn_unweighted
from .matrices import symmetry_rtol

USUAL_WEIGHT = "edge_weight"


def indexed_edges(edge_index: Any, edge_weight: Any, n: int | None) -> tuple[EdgeList, float]:
    """The edges, and what rounding may leave between the weights of opposite ones."""
    index = as_array(edge_index, "edge_index")
    if index.ndim != 2 or index.shape[0] != 2:
        raise InputError(f"edge_index must have shape (2, m), not {index.shape}")
    if "bfloat16" in str(getattr(edge_weight, "dtype", "")):
        edge_weight = edge_weight.float()
    weight = namespace(index).ones(index.shape[1]) if edge_weight is None else as_array(edge_weight, "edge_weight")
    if weight.shape[1:] == (1,):  # as edge_attr holds a single feature
        weight = weight[:, 0]
    return EdgeList(index[0], index[1], weight, n), symmetry_rtol(weight.dtype)  # type: ignore[arg-type]


def data_edges(data: Any, name: str | None) -> tuple[EdgeList, float]:
    if hasattr(data, "edge_types") or getattr(data, "edge_index", None) is None:
        raise InputError("this needs a Data object with one edge_index: for HeteroData, call to_homogeneous() first")
    weight = getattr(data, name, None) if name else None
    if weight is None and name == USUAL_WEIGHT:
        single = [
            key
            for key in data.edge_attrs()
            if key != "edge_index" and tuple(getattr(data[key], "shape", (0, 0))[1:]) in ((), (1,))
        ]
        warn_unweighted([key for key in single if "float" in str(data[key].dtype)], "Graph.from_edge_index")
    elif weight is None and name:
        raise InputError(f"this Data has no {name!r}, only {data.edge_attrs()}")
    return indexed_edges(data.edge_index, weight, data.num_nodes)


def data_with(data: Any, kept: Array, weights: Array, name: str) -> Any:
    torch, old, keys = require("torch"), getattr(data, name, None), data.edge_attrs()
    places = torch.as_tensor(kept, device=data.edge_index.device)
    result = data.edge_subgraph(places).clone()
    if not {"x", "pos", "batch"} & set(data.keys()):
        result.num_nodes = data.num_nodes  # or it would be guessed from the edges that are left
    dtype = old.dtype if old is not None and old.is_floating_point() else torch.get_default_dtype()
    new = torch.as_tensor(weights, device=places.device if old is None else old.device).to(dtype)
    if not bool(new.isfinite().all()):
        raise InputError(f"the new weights overflow {dtype}: convert {name} to a wider type first")
    result[name] = new if old is None else new.reshape(-1, *old.shape[1:])
    if hasattr(data, "_slice_dict"):  # a batch remembers where each graph's edges start
        starts = torch.searchsorted(places.cpu(), data._slice_dict["edge_index"].cpu())
        result._slice_dict = {**data._slice_dict, **dict.fromkeys([*keys, name], starts)}
        result._inc_dict = {name: torch.zeros(len(starts) - 1, dtype=torch.long), **data._inc_dict}
    return result
