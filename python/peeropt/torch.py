"""Consensus for a PyTorch training loop."""

import hashlib
import warnings
import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    import torch
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError("peeropt.torch needs PyTorch; run `pip install torch`", name="torch") from missing

from ._peer import Peer

__all__ = ["Consensus"]

# A buffer with such numbers, or with infinities, is a mask and no statistic.
MASK_SIZE = 1e30
STEP_KEY = "peeropt_step"
STATE_DICT_HOOKS = [f"_optimizer_{call}state_dict_{when}_hooks" for call in ("", "load_") for when in ("pre", "post")]
# The one that counts each peer's steps.
LATEST: "weakref.WeakKeyDictionary[Peer, weakref.ref[Consensus]]" = weakref.WeakKeyDictionary()


def distinct(tensors: Iterable[torch.Tensor]) -> list[torch.Tensor]:
    """Tied weights once, whether they are one parameter or share their memory."""
    first: dict[object, torch.Tensor] = {}
    for tensor in tensors:
        first.setdefault((tensor.device, tensor.data_ptr(), tensor.shape) if tensor.numel() else id(tensor), tensor)
    return list(first.values())


def bytes_of(tensor: torch.Tensor) -> NDArray[np.uint8]:
    return tensor.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy()


def is_trained(parameter: torch.Tensor) -> bool:
    """Some loops turn `requires_grad` off again before they step."""
    return parameter.requires_grad or parameter.grad is not None


def steps_of(scheduler: Any) -> int:
    """A `ChainedScheduler` keeps no count of its own."""
    return int(scheduler.last_epoch) if hasattr(scheduler, "last_epoch") else steps_of(scheduler._schedulers[0])


def is_statistic(buffer: torch.Tensor) -> bool:
    return buffer.is_floating_point() and bool((buffer.float().abs() < MASK_SIZE).all())


class Consensus(torch.optim.Optimizer):
    """Wraps an optimizer, so that each step also averages the model with the peer's neighbours when its schedule says so.

    All nodes start from the first's weights. Parameters that require gradients and buffers of floats are averaged; the
    optimizer's own state stays with each node. Call `finish` at the end.
    """

    # GradScaler then calls `step` even when this node's gradients overflow, so that all nodes count the same steps.
    _step_supports_amp_scaling = True

    def __init__(self, optimizer: torch.optim.Optimizer, model: torch.nn.Module, peer: Peer) -> None:
        for name, value, kind in [("optimizer", optimizer, torch.optim.Optimizer), ("model", model, torch.nn.Module), ("peer", peer, Peer)]:
            if not isinstance(value, kind) or isinstance(value, Consensus):
                raise TypeError(f"Consensus(optimizer, model, peer): `{name}` must be a plain {kind.__name__}, not {type(value).__name__}")
        self.optimizer = optimizer
        self.model = model
        self.peer = peer
        # This sets up an optimizer's hooks, and leaves its groups and state to the properties below.
        super().__setstate__({name: getattr(optimizer, name) for name in STATE_DICT_HOOKS if hasattr(optimizer, name)})
        LATEST[peer] = weakref.ref(self)
        self._schedulers: list[Any] = []
        self._is_resumed = False
        self._trained: list[torch.Tensor] = []
        self._frozen: list[torch.Tensor] = []
        self._sort_parameters()
        stored = {id(tensor) for tensor in model.state_dict(keep_vars=True).values()}
        buffers = {name: buffer for name, buffer in model.named_buffers() if id(buffer) in stored and buffer.layout == torch.strided}
        self._statistics = [name for name, buffer in buffers.items() if is_statistic(buffer)]
        self._constants = [name for name in buffers if name not in self._statistics]
        self._settle_frozen(peer.broadcast)
        self._take_first_nodes(self._buffers(self._constants))
        peer.broadcast(self._averaged())

    @property
    def param_groups(self) -> list[dict[str, Any]]:
        return self.optimizer.param_groups

    @param_groups.setter
    def param_groups(self, groups: list[dict[str, Any]]) -> None:
        self.optimizer.param_groups = groups

    @property
    def state(self) -> Any:
        return self.optimizer.state

    @state.setter
    def state(self, state: Any) -> None:
        self.optimizer.state = state

    @property
    def defaults(self) -> dict[str, Any]:
        return self.optimizer.defaults

    @defaults.setter
    def defaults(self, defaults: dict[str, Any]) -> None:
        self.optimizer.defaults = defaults

    def step(self, closure: Callable[[], float] | None = None) -> Any:
        """The wrapped optimizer's step, and then the peer's `mix`."""
        if LATEST[self.peer]() is not self:
            raise RuntimeError("a newer Consensus counts this peer's steps. Wrap one optimizer with the whole model, and step any others plainly")
        loss = None
        if self._unscale_gradients():
            loss = self.optimizer.step() if closure is None else self.optimizer.step(closure)
        if any(is_trained(parameter) for parameter in self._frozen):
            self._sort_parameters()
        if not self.peer._call(self.peer._native.try_idle_step) and self.peer.mix(self._averaged()):
            self._keep_variances_positive()
        for scheduler in self._schedulers:
            self._advance(scheduler, self.peer.step - 1)
        return loss

    def finish(self) -> list[str]:
        """Gives every node the mean model, with the same bits. Returns the names of the nodes that it went without."""
        missing = self.peer._mean(self._averaged(), self.peer._native.finish)
        # Such as a moving average of the model, which changes without gradients.
        self._settle_frozen(self.peer.mean)
        self._take_first_nodes(self._buffers(self._constants))
        self._keep_variances_positive()
        return missing

    def follow(self, scheduler: Any) -> None:
        """Keeps a scheduler that is stepped once a step at the peer's count, for a node that returns or starts late."""
        self._schedulers.append(scheduler)
        # After a checkpoint, the scheduler's own state may be loaded next.
        if not self._is_resumed:
            self._advance(scheduler, self.peer.step)

    def zero_grad(self, set_to_none: bool = True) -> None:
        self.optimizer.zero_grad(set_to_none)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        self.optimizer.add_param_group(param_group)
        self._sort_parameters()

    def state_dict(self) -> dict[str, Any]:
        """The wrapped optimizer's, and the peer's step. A plain optimizer can load it too."""
        return {**self.optimizer.state_dict(), STEP_KEY: self.peer.step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Before the first step, it also makes the peer go on from the stored step."""
        self.optimizer.load_state_dict({key: value for key, value in state_dict.items() if key != STEP_KEY})
        if STEP_KEY in state_dict:
            self.peer._native.resume_at(int(state_dict[STEP_KEY]))
            self._is_resumed = state_dict[STEP_KEY] > 0

    def __getstate__(self) -> dict[str, Any]:
        raise TypeError("a Consensus holds live connections, and cannot be copied or pickled; save its state_dict()")

    def __repr__(self) -> str:
        return f"Consensus({self.optimizer!r}, {self.peer!r})"

    def _sort_parameters(self) -> None:
        """One that has been trained stays among the averaged, since the nodes' copies differ."""
        everything = [*self.model.parameters(), *(parameter for group in self.param_groups for parameter in group["params"])]
        trained = {id(parameter) for parameter in self._trained}
        self._trained = distinct(parameter for parameter in everything if is_trained(parameter) or id(parameter) in trained)
        self._frozen = distinct(parameter for parameter in everything if not is_trained(parameter) and id(parameter) not in trained)

    def _buffers(self, names: list[str]) -> list[torch.Tensor]:
        buffers = dict(self.model.named_buffers(remove_duplicate=False)) if names else {}
        return [buffers[name] for name in names]

    def _averaged(self) -> list[torch.Tensor]:
        tensors = distinct([*self._trained, *self._buffers(self._statistics)])
        return [torch.view_as_real(tensor.detach()) if tensor.is_complex() else tensor for tensor in tensors]

    def _take_first_nodes(self, tensors: list[torch.Tensor]) -> None:
        """Bit for bit, whatever their type. Each byte travels as a float."""
        if not tensors:
            return
        carried = [bytes_of(tensor).astype(np.float32) for tensor in tensors]
        self.peer.broadcast(carried)
        for tensor, values in zip(tensors, carried, strict=True):
            if tensor.numel():
                tensor.detach().copy_(torch.from_numpy(values.astype(np.uint8)).view(tensor.dtype).reshape(tensor.shape))

    def _settle_frozen(self, settle: Callable[[list[torch.Tensor]], object]) -> None:
        """Only those that differ are sent, since they are often a large pretrained model that all nodes have."""
        if not self._frozen:
            return
        digests = [hashlib.sha256(bytes_of(parameter).data).digest()[:8] for parameter in self._frozen]
        own = np.frombuffer(b"".join(digests), np.uint16).reshape(len(digests), -1).astype(np.float32)
        first = own.copy()
        self.peer.broadcast([first])
        differs_here = (own != first).any(axis=1)
        share_differing = differs_here.astype(np.float32)
        self.peer._together([share_differing], self.peer._native.mean)
        if (differs_here & (share_differing == 0)).any():
            raise ValueError(f"node `{self.peer.name}` was left out, and has other frozen weights than all the rest")
        differing = [parameter for parameter, share in zip(self._frozen, share_differing, strict=True) if share]
        if floats := [parameter for parameter in differing if parameter.is_floating_point()]:
            settle(floats)
        self._take_first_nodes([parameter for parameter in differing if not parameter.is_floating_point()])

    def _advance(self, scheduler: Any, step: int) -> None:
        if steps_of(scheduler) >= step:
            return
        if self._is_resumed and steps_of(scheduler) == 0:
            raise ValueError("the optimizer's learning rate is a checkpoint's, and its scheduler is at step 0; load the scheduler's state_dict too")
        with warnings.catch_warnings():
            # PyTorch takes a scheduler that steps before its optimizer for a mistake.
            warnings.filterwarnings("ignore", "Detected call of `lr_scheduler.step")
            for _ in range(step - steps_of(scheduler)):
                scheduler.step()

    def _unscale_gradients(self) -> bool:
        """Does GradScaler's part, if it is calling. False if the gradients have overflowed."""
        if getattr(self, "found_inf", 0):
            return False
        if (scale := getattr(self, "grad_scale", None)) is not None:
            inverse = scale.double().reciprocal().float()
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        parameter.grad.detach().mul_(inverse.to(parameter.grad.device))
        return True

    def _keep_variances_positive(self) -> None:
        """A late or rounded exchange can carry a small running variance below zero."""
        for variance in self._buffers([name for name in self._statistics if name.endswith("running_var")]):
            variance.clamp_(min=0)
