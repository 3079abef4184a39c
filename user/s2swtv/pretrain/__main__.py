"""Rebuild the shipped weights from generated sections alone.

python -m s2swtv.pretrain user/s2swtv/method/network/pretrained.npz
"""

import argparse
from pathlib import Path

import torch

from ..method.hardware import choose_device
from ..method.network.weights import save_weights
from .denoiser import pretrain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    parser.add_argument("--steps", type=int, default=36000)
    parser.add_argument("--sections", type=int, default=14000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--device", default="auto")
    options = parser.parse_args()
    if not hasattr(torch.optim, "Muon"):
        parser.exit(1, f"pretrain: torch {torch.__version__} lacks the Muon optimizer: install 2.9 or later\n")
    torch.set_num_threads(options.threads)
    weights = pretrain(options.steps, options.sections, options.seed, choose_device(options.device))
    save_weights(weights, options.output)


if __name__ == "__main__":
    main()
