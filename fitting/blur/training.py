"""Teaching the network, on two cores that share their gradients."""

import itertools
import os
import sys
import time
from collections.abc import Iterator
from multiprocessing.synchronize import Barrier
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.nn import functional

from fitting.blur import scenes
from fitting.blur.lessons import Course
from fitting.blur.loss import judge
from napari_tv.core.selection.blind import network
from napari_tv.core.selection.blind.network import Backend, Network, Refinement
from napari_tv.core.selection.blind.trial import TrialDeconvolution

_PROCESSES = 2
_SCENES, _COURSES = 1500, 17  # in each process; the courses are at different scales
_RATE = 1e-3
_EDGES, _KERNEL, _SCENE, _SUMMARY = 48, 24, 32, 64  # channels
_LOOKS, _FACTS = 6, 6
_Numbers = dict[str, torch.Tensor]


def _first_numbers() -> _Numbers:
    """Return random matrices. Those that add to what is there already start small."""
    shapes = {
        "edges_in": (9 * 4 * _LOOKS, _EDGES, 1),
        "edges_facts": (_FACTS, _EDGES, 0.3),
        "scene": (_EDGES, _SCENE, 1),
        "edges_context": (_SCENE, _EDGES, 0.1),
        "edges_out": (_EDGES, 4 * 3 * network.EDGE_MAPS, 0.05),
        "kernel_in": (9 * (network.EDGE_MAPS + 3), _KERNEL, 1),
        "kernel_facts": (_SCENE + _FACTS, _KERNEL, 0.1),
        "kernel_context": (_KERNEL, _KERNEL, 0.1),
        "kernel_out": (_KERNEL, 1, 0.01),
        "summary": (_SCENE + _KERNEL + _FACTS + network.EDGE_MAPS + 2, _SUMMARY, 1),
        "verdict": (_SUMMARY, len(network.SHAPES) + 3, 0.3),
    }
    for index in range(len(network.EDGE_DILATIONS)):
        shapes[f"edges_{index}"] = (9 * _EDGES, _EDGES, 0.5)
    for index in range(len(network.KERNEL_DILATIONS)):
        shapes[f"kernel_{index}"] = (9 * _KERNEL, _KERNEL, 0.5)
    torch.manual_seed(0)
    numbers = {}
    for name, (inputs, outputs, gain) in shapes.items():
        numbers[name] = (torch.randn(inputs, outputs) * gain / inputs**0.5).requires_grad_()
        numbers[f"{name}_bias"] = torch.zeros(outputs, requires_grad=True)
    return numbers


def _convolve(
    images: torch.Tensor, matrix: torch.Tensor, bias: torch.Tensor, dilation: int
) -> torch.Tensor:
    """Convolve as `network.convolve` does."""
    filters = matrix.reshape(3, 3, images.shape[-1], -1).permute(3, 2, 0, 1)
    convolved = functional.conv2d(images.permute(0, 3, 1, 2), filters, bias, 1, dilation, dilation)
    return convolved.permute(0, 2, 3, 1)


def _step(numbers: _Numbers, trial: TrialDeconvolution) -> Refinement:
    """Run the network with its layers in half precision, which is quicker."""
    halves = {name: x.bfloat16() for name, x in numbers.items()}
    with torch.autocast("cpu"):
        step = Network(
            halves, Backend(torch, torch.fft, _convolve, torch.nn.LeakyReLU(network.LEAK))
        ).step(trial)
    return Refinement(*(x.float() for x in step))


def _courses(seed: int) -> Iterator[Course]:
    """Yield several courses in turn, for ever, and replace each that has ended."""
    random = np.random.default_rng(seed)
    sharp = [scenes.any_scene(random) for _ in range(_SCENES)]
    numbers, running = itertools.count(), []
    while True:
        running = [course for course in running if course.steps_left]
        if len(running) < _COURSES:
            running.append(Course.of(sharp, next(numbers), random))
        yield from running


def _share_gradients(numbers: _Numbers, shared: torch.Tensor, rank: int, barrier: Barrier) -> None:
    """Give every process the mean of their gradients, each cut to a length of at most 1."""
    for x in numbers.values():
        x.grad = torch.zeros_like(x) if x.grad is None else x.grad
    own = torch.cat([x.grad.flatten() for x in numbers.values()]).nan_to_num(0, 0, 0)
    shared[rank] = own / own.norm().clamp(1)
    barrier.wait()
    means = shared.mean(0).split([x.numel() for x in numbers.values()])
    barrier.wait()
    for x, mean in zip(numbers.values(), means, strict=True):
        x.grad = mean.view_as(x)


def _train(rank: int, shared: torch.Tensor, barrier: Barrier, updates: int, output: Path) -> None:
    """Train one copy of the network. The first process reports, and writes the file."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    threadpool_limits(1)
    numbers = _first_numbers()
    filters = [x for x in numbers.values() if x.ndim == 2 and len(x) > 100]
    others = [x for x in numbers.values() if x.ndim == 1 or len(x) <= 100]
    optimisers = (
        torch.optim.Muon(filters, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0.01),
    )
    lost, began = [], time.perf_counter()
    for update, course in zip(range(1, updates + 1), _courses(rank), strict=False):
        lesson = course.lesson()
        step = _step(numbers, lesson.trial)
        verdict = judge(step, lesson)
        verdict.loss.backward()
        _share_gradients(numbers, shared, rank, barrier)
        rate = _RATE * min(update / 200, 1.01 - update / updates)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()
        course.advance(step.kernel.detach().numpy())
        if not course.steps_left:
            lost += verdict.decibels.tolist()
        if rank == 0 and (update % 1000 == 0 or update == updates):
            seconds = time.perf_counter() - began
            sys.stdout.write(f"{update} updates, {seconds:.0f} s: {np.mean(lost):.2f} dB lost\n")
            sys.stdout.flush()
            lost.clear()
            arrays = {name: x.detach().half().numpy() for name, x in numbers.items()}
            np.savez_compressed(output, **arrays)


def train(updates: int, output: Path) -> None:
    """Train the network in two processes, and write its numbers to a file."""
    # oneDNN's convolutions in half precision read past their arrays, and crash at the heap's end.
    os.environ |= {"MALLOC_TOP_PAD_": str(2**30), "MALLOC_MMAP_MAX_": "0"}
    count = sum(x.numel() for x in _first_numbers().values())
    shared = torch.zeros(_PROCESSES, count).share_memory_()
    barrier = torch.multiprocessing.get_context("spawn").Barrier(_PROCESSES)
    torch.multiprocessing.spawn(_train, (shared, barrier, updates, output), _PROCESSES)
