"""A caller's arrays and tensors, lent to a peer as flat arrays in host memory."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Lent:
    flat: NDArray[Any]
    shape: tuple[int, ...]
    origin: int
    """The address of the caller's own memory, by which a peer knows the same array again."""
    copy_back: Callable[[], object] | None
    """None if `flat` is that memory."""


def is_tensor(item: Any) -> bool:
    return isinstance(item, getattr(sys.modules.get("torch"), "Tensor", ()))


def listed(arrays: Any, node: str) -> list[Any]:
    """Checks that each can be averaged in place."""
    if isinstance(arrays, np.ndarray) or is_tensor(arrays):
        arrays = [arrays]
    if isinstance(arrays, Mapping | set | frozenset | str) or not isinstance(arrays, Iterable):
        raise TypeError(f"node `{node}`: give a list of arrays, in the same order on every node, not {type(arrays).__name__}")
    items = list(arrays)
    for place, item in enumerate(items):
        if is_tensor(item):
            if not item.is_floating_point() or item.layout != sys.modules["torch"].strided:
                raise TypeError(f"node `{node}`: array {place} is a tensor of {item.dtype}, {item.layout}; it must be dense and of floats")
        elif not isinstance(item, np.ndarray) or isinstance(item, np.ma.MaskedArray):
            raise TypeError(f"node `{node}`: array {place} is a {type(item).__name__}; it must be a NumPy array or a tensor, to change in place")
        elif item.dtype.kind != "f" or item.dtype.itemsize not in (4, 8):
            raise TypeError(f"node `{node}`: array {place} is of {item.dtype}; it must be of float32 or float64")
        elif not item.flags.writeable:
            raise ValueError(f"node `{node}`: array {place} is read-only, and is to be changed in place")
    return items


def lend_all(items: list[Any]) -> list[Lent]:
    return [lend_tensor(item) if is_tensor(item) else lend_array(np.asarray(item)) for item in items]


def lend_array(array: NDArray[Any]) -> Lent:
    # Always in C order, since another node may hold the same shape in another.
    plain = np.require(array, array.dtype.newbyteorder("="), ["C", "A"])
    is_copy = plain.ctypes.data != array.ctypes.data
    return Lent(plain.reshape(-1), array.shape, array.ctypes.data, (lambda: np.copyto(array, plain)) if is_copy else None)


def lend_tensor(tensor: Any) -> Lent:
    torch = sys.modules["torch"]
    own = tensor.detach()
    host = own.to("cpu", torch.float64 if own.dtype == torch.float64 else torch.float32).contiguous()
    return Lent(host.numpy().reshape(-1), tuple(own.shape), own.data_ptr(), None if host is own else lambda: own.copy_(host))


def give_back(lent: list[Lent]) -> None:
    for one in lent:
        if one.copy_back is not None:
            one.copy_back()
