"""Few large operations in place of many small ones, whose cost lies in starting them, on a CPU as on a GPU.

A `batched` function is written for one piece of work. Like calls from several lanes are stacked, and go through it as one.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from .devices import CPU_BATCH, HOST, STACKED, batch_samples, mixed_precision, moved
from .lanes import served, team_device

Given = ParamSpec("Given")
Result = TypeVar("Result")
WORTH_SENDING = CPU_BATCH // 4  # samples: fewer are done on the host before a GPU has been waited for
# An older torch takes a few operations row by row, and says so.
warnings.filterwarnings("ignore", "There is a performance drop because we have not yet implemented the batching rule")


class Stackable:
    """Marks a dataclass that holds tensors. Those in tuples, lists and dictionaries are found too; all else is hashed."""


def _parts_of(value: Any) -> Iterable[Any]:
    return vars(value).values() if isinstance(value, Stackable) else value.items() if isinstance(value, dict) else value  # type: ignore[no-any-return]


def _layout(value: Any, tensors: dict[int, Tensor]) -> Hashable:
    """All but the values of the tensors, which are collected."""
    if isinstance(value, Tensor):
        tensors[id(value)] = value
        return [*tensors].index(id(value)), value.shape, value.dtype, value.device
    if isinstance(value, (tuple, list, dict, Stackable)):
        return tuple(_layout(each, tensors) for each in _parts_of(value))
    return value  # type: ignore[no-any-return]


def _with(value: Any, tensors: dict[int, Tensor]) -> Any:
    """With other tensors, by the identity of its own."""
    if isinstance(value, Tensor):
        return tensors[id(value)]
    if not isinstance(value, (tuple, list, dict, Stackable)):
        return value
    parts = [_with(each, tensors) for each in _parts_of(value)]
    kind: Any = type(value)
    return kind(parts) if kind in (tuple, list, dict, torch.Size) else kind(*parts)


def over_stack(function: Callable[..., Result], *stacks: Tensor) -> Result:
    """`function` of each row of the stacks, as one call."""
    before, STACKED.count = STACKED.count, STACKED.count * len(stacks[0])
    try:
        return torch.vmap(function)(*stacks)  # type: ignore[no-any-return]
    finally:
        STACKED.count = before


_Call = tuple[tuple[Any, ...], dict[int, Tensor]]  # the arguments, and their tensors


def _as_one(function: Callable[..., Any], device: torch.device, calls: Sequence[_Call]) -> list[Any]:
    (arguments, own), result, given, made = calls[0], None, list[int](), dict[int, Tensor]()
    columns = zip(*(tensors.values() for _, tensors in calls), strict=True)
    stacks = [torch.stack(column) if len(calls) > 1 else column[0] for column in columns]
    is_sent = device.type == "cuda" and stacks[0].device == HOST and max(each.numel() for each in stacks) >= WORTH_SENDING

    def one(*tensors: Tensor) -> list[Tensor]:
        nonlocal result
        given.extend(map(id, tensors))
        _layout(result := function(*_with(arguments, dict(zip(own, tensors, strict=True)))), made)
        for key in given:  # what comes back unchanged stays each lane's own
            made.pop(key, None)
        return [*made.values()]

    stacks = [each.to(device) for each in stacks] if is_sent else stacks
    found = over_stack(one, *stacks) if len(calls) > 1 else [each[None] for each in one(*stacks)]
    rows = [each.unbind() for each in (moved(found, HOST) if is_sent else found)]
    return [
        _with(result, dict(zip((*given, *made), (*tensors.values(), *(row[number] for row in rows)), strict=True)))
        for number, (_, tensors) in enumerate(calls)
    ]


def _serve(function: Callable[..., Any], device: torch.device, calls: list[_Call]) -> list[Any]:
    if len(calls) == 1 and device == HOST:
        return [function(*calls[0][0])]
    room = max(batch_samples(device) // max(each.numel() for each in calls[0][1].values()), 1)
    size = -(-len(calls) // -(-len(calls) // room))
    return [each for first in range(0, len(calls), size) for each in _as_one(function, device, calls[first : first + size])]


def batched(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """For a function that only computes: it changes no argument, draws no random number, and takes no branch by a value.

    If the lanes work for a GPU, large arguments on the host go there, and the results come back.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if (device := team_device()) is None or torch.is_grad_enabled():
            return function(*arguments)  # type: ignore[call-arg]
        key = function, _layout(arguments, tensors := dict[int, Tensor]())
        return served(key, partial(_serve, function, device), (arguments, tensors))

    return call  # type: ignore[return-value]


class _Whole(torch.autograd.Function):
    """torch's way to see all rows of a stack."""

    @staticmethod
    def forward(function: Callable[..., Any], is_shared: bool, *tensors: Tensor) -> Any:
        return function(*tensors)

    @staticmethod
    def setup_context(*_: object) -> None:
        pass

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], function: Callable[..., Any], is_shared: bool, *tensors: Tensor) -> Any:
        stacks = (
            each.expand(info.batch_size, *each.shape) if axis is None else each.movedim(axis, 0)
            for each, axis in zip(tensors, axes[2:], strict=True)
        )
        return _Whole.apply(function, is_shared, *stacks), None if is_shared else 0  # type: ignore[no-untyped-call]


def along_last_axes(function: Callable[..., Result], *tensors: Tensor) -> Result:
    """Call a function that takes any leading axes. In a batch it gets one more, and so is free of that one's rules."""
    if STACKED.count == 1:
        return function(*tensors)
    return _Whole.apply(function, False, *tensors)  # type: ignore[no-any-return, no-untyped-call]


def in_mixed_precision(network: Callable[..., Tensor], *batches: Tensor) -> Tensor:
    """Call a network. Within a stack torch would not mix the precisions, so the rows of that join the network's own batch."""
    axes = batches[0].ndim

    def run(*stacks: Tensor) -> Tensor:
        with mixed_precision(stacks[0].device):
            return network(*(each.flatten(0, -axes) for each in stacks)).unflatten(0, stacks[0].shape[: 1 - axes])

    return along_last_axes(run, *batches)


def is_known_false(flags: Tensor) -> bool:
    """Throughout, and in all of a batch, so that work can be skipped. On a GPU, doing the work costs less than asking."""
    if flags.device != HOST:
        return False
    return not (flags.any() if STACKED.count == 1 else _Whole.apply(torch.any, True, flags))  # type: ignore[no-untyped-call]
