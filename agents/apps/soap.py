"""SOAP (Vyas et al., 2024): Adam, along the principal axes of each weight matrix's gradients.

A job's features are strongly correlated, and what matters is often a small difference of two. Adam finds that slowly.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_AXES_EVERY_STEPS = 20


def _principal_axes(covariance: Tensor) -> Tensor:
    ridge = (1e-6 * covariance.diagonal().mean() + 1e-30) * torch.eye(len(covariance), device=covariance.device)
    axes: Tensor = torch.linalg.eigh((covariance + ridge).double())[1].float()
    return axes


class Soap(torch.optim.Optimizer):
    """`weight_decay` is AdamW's, and spares the biases."""

    def __init__(
        self,
        params: Iterable[Any],
        lr: float = 1e-3,
        betas: tuple[float, float] = (0.9, 0.99),
        weight_decay: float = 0.1,
    ) -> None:
        super().__init__(params, {"lr": lr, "betas": betas, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    gradient = weights.grad.reshape(len(weights) if weights.ndim else 1, -1)
                    change = self._direction(self.state[weights], gradient, *group["betas"])
                    if weights.ndim > 1:
                        weights.mul_(1 - group["lr"] * group["weight_decay"])
                    weights.sub_(change.view_as(weights), alpha=group["lr"])

    def _direction(self, state: dict[str, Tensor], gradient: Tensor, memory: float, long_memory: float) -> Tensor:
        if not state:
            state.update(step=torch.tensor(0), mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            state.update(left=gradient @ gradient.T, right=gradient.T @ gradient)
        state["step"] += 1
        step = int(state["step"])
        state["left"].addmm_(gradient, gradient.T, beta=long_memory, alpha=1 - long_memory)
        state["right"].addmm_(gradient.T, gradient, beta=long_memory, alpha=1 - long_memory)
        if step % _AXES_EVERY_STEPS == 0 or step in (1, 4, 10):
            state["left_axes"], state["right_axes"] = _principal_axes(state["left"]), _principal_axes(state["right"])
        left, right = state["left_axes"], state["right_axes"]
        state["mean"].lerp_(gradient, 1 - memory)
        state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - long_memory)
        spread = state["square"].sqrt()
        # The axes may have changed since the squares were summed, so a step is kept within what Adam could take.
        scaled = (left.T @ state["mean"] @ right).div_(spread.add_(1e-4 * spread.max() + 1e-20))
        scaled.mul_((1 - long_memory**step) ** 0.5 / (1 - memory**step)).clamp_(-1, 1)
        return left @ scaled @ right.T
