"""Small computations that tell whether a GPU works. Each uses a library or a kind of kernel that can fail alone."""

import warnings
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from .messages import first_line

_TOLERANCE = 0.05  # of the largest value: a dozen times bfloat16's rounding, and far under what a faulty kernel gives
_Tests = dict[str, Callable[[Tensor], Tensor]]


def _convolutions(values: Tensor) -> Tensor:
    """In two and three dimensions, with the gradients that training needs."""
    cube, kernel = values.view(1, 8, 4, 4, 4), values[:, :3, :3].repeat(8, 3, 1, 1).view(8, 8, 3, 3, 3).requires_grad_()
    with torch.enable_grad():
        outputs = F.conv3d(cube, kernel, padding=1), F.conv2d(cube[:, :, 0], kernel[:, :, 0], padding=1)
        gradient = torch.autograd.grad(torch.stack([each.float().square().mean() for each in outputs]).sum(), kernel)[0]
    return gradient


def _convolutions_in_bfloat16(values: Tensor) -> Tensor:
    return _convolutions(values.bfloat16() if values.device.type != "cpu" else values).float()


def _complex_arithmetic(values: Tensor) -> Tensor:
    """Some of these kernels are compiled on first use."""
    waves = torch.exp(1j * values)
    return (waves @ waves.mH / (2 + waves)).abs()


def _linear_algebra(values: Tensor) -> Tensor:
    waves = torch.complex(values, values.flip(0))
    real, hermitian = (each @ each.mH + torch.eye(8, dtype=each.dtype, device=each.device) for each in (values, waves))
    solved = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(real).L, values, upper=False)
    return solved + torch.linalg.inv_ex(hermitian).inverse.real + torch.linalg.eigh(hermitian).eigenvalues[..., None] / 64


NEEDED: _Tests = {
    "arithmetic": lambda values: (values @ values).sort().values.cumsum(0),
    "complex arithmetic": _complex_arithmetic,
    "FFTs": lambda values: torch.fft.irfftn(torch.fft.rfftn(values).square()) + torch.fft.fft(values, 12).real[..., :8],
    "linear algebra": _linear_algebra,
    "convolutions": _convolutions,
}
BFLOAT16: _Tests = {"convolutions in bfloat16": _convolutions_in_bfloat16}


def fault_in(tests: _Tests, device: torch.device) -> str | None:
    """The first that fails, or whose result is not the CPU's, and why."""
    values = torch.arange(512, dtype=torch.float32, device="cpu").square().sin().view(8, 8, 8)
    for name, test in tests.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # torch gives the same cause in many lines
                found = test(values.to(device)).cpu()
        except Exception as error:  # torch raises many kinds while it starts CUDA
            return f"in a self-test of {name}, {first_line(error)}"
        expected = test(values)
        if not (found - expected).abs().max() <= _TOLERANCE * expected.abs().max():
            return f"a self-test of {name} gave a wrong result"
    return None
