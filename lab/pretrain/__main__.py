"""Rebuild shipped weights from generated data alone. After a kill, the same command resumes. Run it from a checkout.

The commands for the shipped files are in docs/method.md. They are sized for a GPU.
"""

import argparse
import os
from contextlib import ExitStack
from pathlib import Path

import torch

from s2swtv.method.weights import read_weights, save_weights
from s2swtv.runtime.devices import choose_device
from s2swtv.runtime.locks import reserved
from s2swtv.runtime.messages import InputError
from s2swtv.runtime.process import prepare_program

from .bank import cubes_in, sections_in
from .denoiser import pretrain_denoiser
from .estimator import pretrain_estimator
from .resumable import halfway
from .trace_estimator import pretrain_trace_noise

# As for the shipped weights.
DENOISER_STEPS, ESTIMATOR_STEPS, TRACE_NOISE_STEPS = 14_000, 16_000, 7000
SECTION_CROPS, CUBE_CROPS = 5, 8  # for each one of the bank


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    network = parser.add_mutually_exclusive_group()
    network.add_argument("--noise", action="store_true", help="train the noise estimator, and not the network for slices")
    network.add_argument("--trace-noise", action="store_true", help="train the estimator of trace noise")
    network.add_argument("--cube", action="store_true", help="train the network for slabs")
    parser.add_argument("--start", type=Path, help="the first weights; random if unset")
    parser.add_argument("--halfway", action="store_true", help="end with the mean of the first weights and the trained ones")
    parser.add_argument("--state", type=Path, help="folder to resume from; the output's name with .state if unset")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--sections", type=int, default=12_000)
    parser.add_argument("--cubes", type=int, default=3000)
    parser.add_argument("--slices", type=int, default=32_000, help="noisy slices for the noise estimator")
    parser.add_argument("--records", type=int, default=40_000, help="noisy records for the estimator of trace noise")
    parser.add_argument("--threads", type=int, default=1, help="for training on a CPU; all cores make the examples")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", default="auto")
    options = parser.parse_args()
    if options.halfway and not options.start:
        parser.error("--halfway needs --start")
    if not hasattr(torch.optim, "Muon"):
        parser.exit(1, f"pretrain: torch {torch.__version__} lacks the Muon optimizer: install 2.9 or later\n")
    prepare_program()
    # Room for oneDNN's kernels of every shape of batch.
    os.environ.update(ONEDNN_PRIMITIVE_CACHE_CAPACITY="30000", LRU_CACHE_CAPACITY="30000")
    torch.set_num_threads(options.threads)
    held = ExitStack()
    try:
        held.enter_context(reserved(options.output, str(options.output)))
        folder = options.state or options.output.with_suffix(".state")
        folder.mkdir(parents=True, exist_ok=True)
        start = options.start and read_weights(options.start)
        count, bank_in = (options.cubes, cubes_in) if options.cube else (options.sections, sections_in)
        if options.trace_noise:
            train, examples, steps = pretrain_trace_noise, options.records, TRACE_NOISE_STEPS
        elif options.noise:
            train, examples, steps = pretrain_estimator, options.slices, ESTIMATOR_STEPS
        else:
            train, examples, steps = pretrain_denoiser, count * (CUBE_CROPS if options.cube else SECTION_CROPS), DENOISER_STEPS
        device, bank = choose_device(options.device), bank_in(folder, count, options.seed)
        weights = train(bank, start, examples, options.steps or steps, options.seed, folder, device)
        save_weights(halfway(start, weights) if options.halfway else weights, options.output)
    except (InputError, OSError) as error:
        parser.exit(1, f"pretrain: {error}\n")
    finally:
        held.close()


if __name__ == "__main__":
    main()
