"""G(y) is computed once for a solver's many iterations, and again when anything behind it has changed."""

import contextlib
from typing import Any

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from ..core.errors import InputError
from ..operators import Values, parts_of, shape_of
from .any_physics import Projected, Unmeasured, agree, fingerprint, fixed
from .given import Predictor, ask_g, each_part


class _WeightsInUse(TorchFunctionMode):
    """Collects the parameters that a plain function reads, since it has no `parameters()` to ask."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[int, Tensor] = {}

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        for item in (*args, *(kwargs or {}).values()):
            if isinstance(item, nn.Parameter) or (isinstance(item, Tensor) and item.is_leaf and item.requires_grad):
                self.found[id(item)] = item
        return func(*args, **kwargs or {})


class CachedG:
    """G(y), with all that it was computed from, and the S that goes with it."""

    def __init__(self, S: LinearPhysics, G: Predictor, x: Tensor, y: Values, physics: LinearPhysics) -> None:
        self.sources, self.modes, self.spent = (S, G), _modes(G), list[bool]()
        self.y, self.y_then = y, each_part(lambda part: part.detach().clone(), y)
        self.S, self.prints = fixed(S, physics, x), self._fingerprints(S, x, physics)
        _check_like(y, self.prints[0], "y", "H(x)")
        watch = _WeightsInUse()
        with contextlib.nullcontext() if isinstance(G, nn.Module) else watch:
            self.s = ask_g((lambda values: G(values, physics)) if isinstance(G, Projected) else G, y)
        _check_like(self.s, x if isinstance(S, Unmeasured) else self.prints[1], "G(y)", "Sx")
        self.read = list(watch.found.values())
        self.stamps, self.sums = self._weights(G)
        for part in parts_of(self.s):
            if part.grad_fn is not None:  # a backward pass frees its graph
                part.register_hook(lambda _, spent=self.spent: spent.append(True))

    @staticmethod
    def _fingerprints(S: LinearPhysics, x: Tensor, physics: LinearPhysics) -> list[Values]:
        return [fingerprint(physics, x), *([] if isinstance(S, Unmeasured) else [fingerprint(S, x, "S")])]

    @torch.no_grad()
    def _weights(self, G: object) -> tuple[list[Any], Tensor]:
        """Their versions, and their sums, since a change through `.data` leaves the version as it was."""
        weights = [*G.parameters(), *G.buffers()] if isinstance(G, nn.Module) else self.read
        stamps = [(id(w), w.is_inference() or w._version, w.requires_grad) for w in weights]
        device = parts_of(self.y)[0].device
        sums = [w.sum().real.to(device, torch.float32) for w in weights]
        return stamps, torch.stack(sums) if sums else torch.empty(0)

    def serves(self, S: LinearPhysics, G: Predictor, x: Tensor, y: Values, physics: LinearPhysics) -> bool:
        """Whether y, the physics, S and G's weights are as they were, and any gradient can still reach them."""
        if self.spent or self.sources != (S, G) or self.modes != _modes(G, self.modes[0]):
            return False
        if shape_of(y) != shape_of(self.y):
            return False
        for now, given, then in zip(parts_of(y), parts_of(self.y), parts_of(self.y_then), strict=True):
            is_other = now is not given and (now.requires_grad or given.requires_grad)
            if is_other or now.device != then.device or not torch.equal(now, then):
                return False
        stamps, sums = self._weights(G)
        if stamps != self.stamps or not torch.equal(sums, self.sums):
            return False
        return all(map(agree, self._fingerprints(S, x, physics), self.prints))


def _modes(G: object, had_gradients: bool = False) -> tuple[bool, ...]:
    """The states that G(y) depends on. One that was computed with gradients also serves where none are needed."""
    return had_gradients or torch.is_grad_enabled(), torch.is_inference_mode_enabled(), getattr(G, "training", False)


def _check_like(given: Values, made: Values, name: str, maker: str) -> None:
    """A batch of one may stand for a larger batch."""
    pairs = list(zip(parts_of(given), parts_of(made), strict=False))
    fits = all(a.shape[1:] == b.shape[1:] and len(a) in (1, len(b)) for a, b in pairs)
    if not fits or len(parts_of(given)) != len(parts_of(made)):
        raise InputError(f"{name} has shape {shape_of(given)}, but must be shaped like {maker}, {shape_of(made)}.")
