"""Adam in the eigenbasis of each matrix's gradients: SOAP, by Vyas et al. (arXiv 2409.11321).

On small regression networks it needs several times fewer updates than Adam.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTA = (0.9, 0.95)
MEMORY = 0.95
"""Of the running sums of gradient products, from which the bases come."""
REFRESH_EVERY = 10
WIDEST = 128
"""A side of a matrix that is longer than this keeps its own axes."""


class _Basis:
    """The directions in which one side of a matrix's gradients vary, the strongest first."""

    def __init__(self, size: int, like: Tensor) -> None:
        self.products = like.new_zeros(size, size)
        self.vectors = torch.eye(size, device=like.device)

    def refresh(self, first: bool) -> None:
        """Take one step of orthogonal iteration, which keeps the directions in their order."""
        products = self.products / self.products.diagonal().mean().clamp(min=1e-30)
        products = products + 1e-6 * torch.eye(len(products), device=products.device)
        if first:
            self.vectors = torch.linalg.eigh(products.double())[1].flip(1).float()
        else:
            self.vectors = torch.linalg.qr(products @ self.vectors)[0]


class SOAP:
    """Weight decay is decoupled, and spares vectors."""

    def __init__(self, parameters: Iterable[Tensor], weight_decay: float) -> None:
        self.parameters, self.weight_decay, self.steps = list(parameters), weight_decay, 0
        self.momenta = [torch.zeros_like(p) for p in self.parameters]
        self.squares = [torch.zeros_like(p) for p in self.parameters]
        self.bases = [
            [
                _Basis(size, p) if 1 < size <= WIDEST and p.ndim == 2 else None
                for size in (*p.shape, 1)[:2]
            ]
            for p in self.parameters
        ]

    @torch.no_grad()
    def step(self, gradients: Iterable[Tensor], learning_rate: float) -> None:
        self.steps += 1
        rate = (
            learning_rate * (1 - MOMENTA[1] ** self.steps) ** 0.5 / (1 - MOMENTA[0] ** self.steps)
        )
        parts = zip(self.parameters, gradients, self.momenta, self.squares, self.bases, strict=True)
        for parameter, gradient, momentum, square, (left, right) in parts:
            for basis, rows in ((left, gradient), (right, gradient.t())):
                if basis is not None:
                    basis.products.addmm_(rows, rows.T, beta=MEMORY)
                    if self.steps % REFRESH_EVERY == 1:
                        basis.refresh(self.steps == 1)
            both = torch.stack([gradient, momentum.lerp_(gradient, 1 - MOMENTA[0])])
            both = both if left is None else left.vectors.T @ both
            turned, direction = both if right is None else both @ right.vectors
            square.lerp_(turned.square(), 1 - MOMENTA[1])
            direction = direction / (square.sqrt() + 1e-8)
            direction = direction if left is None else left.vectors @ direction
            direction = direction if right is None else direction @ right.vectors.T
            if parameter.ndim == 2:
                parameter.mul_(1 - learning_rate * self.weight_decay)
            parameter.sub_(direction, alpha=rate)
