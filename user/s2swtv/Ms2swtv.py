"""Remove random noise from seismic data, with no training data of your own (S2S-WTV).

Axis 1 is time, the next axis longer than 1 is traces, and further axes count slices.
Neighbouring slices that are alike are denoised together, along up to five axes.
A pre-trained network adapts to the first slice or slab, and each later one starts from its weights.
The defaults suit most data. If reflectors show in noise=, put some back with addback=.
If streaks of noise stay in the output, raise width=.

Reference: Xu, Luo, Wu and Meng, "S2S-WTV: Seismic Data Noise Attenuation Using Weighted
Total Variation Regularized Self-Supervised Learning", arXiv:2212.13523. preset=paper is their method.
"""

from pathlib import Path

from . import __version__
from .cli.arguments import Par
from .cli.datasets import Datasets
from .io.segy.input import SegyInput
from .qc.figures import StatsFile
from .runtime.parameters import as_words, in_effect, resolve, resolve_controls, resolve_files
from .runtime.process import prepare_program
from .runtime.progress import Progress
from .runtime.values import FEWEST_TRACES, check_not_too_small
from .survey.scope import Scope


def declare(par: Par) -> None:
    """The manual, in the form that `sfdoc` reads. A test holds it to the definitions in `runtime/parameters.py`."""
    par.string("preset", "default")  # [default,fast,best,paper] set of defaults for the other parameters
    par.float("gamma", 0.01)  # weight of the total variation: more is smoother
    par.float("mu", 0.1)  # penalty of ADMM, the solver for the total variation
    par.string("strength", "1.0")  # factor on the estimated noise level, or one for each of some times, as T1:S1,T2:S2
    par.int("width", 1)  # number of neighbouring traces that share their noise; measured if 1
    par.string("dims", "auto")  # [auto,2,3,4,5] number of axes taken together, with time; auto takes those that are alike
    par.string("remove")  # noise to take out first, separated by commas: stripes, hum, footprint, gains, interference
    par.string("reject")  # apparent velocities of waves to take out, as V1:V2; V1:V2,+ or V1:V2,- for one direction
    par.bool("repair", True)  # remove each trace's own noise: noisy receivers, bursts and spikes
    par.bool("fill", False)  # interpolate dead traces
    par.string("null")  # fill value that marks missing samples; sought if unset, and not sought if none
    par.bool("refine", True)  # denoise with every trace in view; with n, each is only predicted from the others
    par.bool("wiener", True)  # end with Wiener filters, guided by the network's estimate
    par.bool("balance", True)  # equalize amplitudes for denoising, and restore them on output
    par.int("niter")  # training steps on the first slice; by its size if unset
    par.int("niter2")  # training steps on each later slice; by its size and its likeness to the first if unset
    par.float("rate", 0.25)  # share of the traces that a training mask hides
    par.float("dropout", 0.0)  # dropout rate in the network's decoder
    par.int("nsample", 8)  # number of masked predictions that are averaged
    par.string("masking", "trace")  # [trace,row,element] what a training mask hides
    par.string("reg", "wtv")  # [wtv,tv,none] regularization: weighted total variation, plain, or none
    par.bool("slope", True)  # take the total variation along the local slope, not horizontally
    par.string("conv", "mgr")  # [mgr,partial,plain] kind of convolution in the network's encoder
    par.string("load")  # file of weights to start from, as written by save=; none for random weights
    par.int("seed", 0)  # seed of the random numbers
    par.string("device", "auto")  # where the work is done: auto, cpu, cuda, cuda:N or mps
    par.int("threads")  # CPU threads, for each worker; if unset, all the cores that the run may use, or 4 beside a GPU
    par.float("tmin")  # remove noise only from this time on, in the units of axis 1
    par.float("tmax")  # remove noise only up to this time, in the units of axis 1
    par.float("fmin")  # remove noise only from this frequency on, in Hz
    par.float("fmax")  # remove noise only up to this frequency, in Hz
    par.string("mask")  # file of weights from 0 to 1 on what is removed, shaped as the data or as one slice
    par.float("addback", 0.0)  # share of the removed noise to put back
    par.string("quiet")  # window that holds only noise, as T0:T1, or as T0:T1,FIRST:LAST with traces
    par.string("noisein")  # file of noise alone, at the data's sampling and scale
    par.string("save")  # file for the weights that were adapted to the first slice or slab
    par.string("checkpoint")  # folder of finished work, from which the same command resumes
    par.int("workers")  # start a local Dask cluster of this many workers
    par.string("scheduler")  # address of a running Dask scheduler
    par.bool("probe", False)  # add weak reflectors to a sample of the data, and report how much of them is kept
    par.bool("verb", False)  # report progress and choices in plain lines
    par.string("log")  # file that gets the lines of verb=y
    par.string("segyin")  # SEG-Y or SU file to read in place of standard input
    par.string("segyout")  # SEG-Y or SU file to write in place of standard output
    par.string("key")  # trace header fields, slowest first: one groups traces into slices; more name the axes
    par.string("format")  # true SEG-Y sample format, as ibm, ieee, int16 or a code, where the header is wrong
    par.string("noise")  # file for what was removed: RSF, or SEG-Y if it ends in .sgy, .segy or .su
    par.string("error")  # file for the standard error of each output sample, in the formats of noise=
    par.string("stats")  # JSON file for the parameters, the warnings and the figures of each slice
    par.bool("history", False)  # write the version and the parameters into free lines of the SEG-Y textual header
    par.string("qc")  # quality report to draw, ending in .png or .pdf
    par.string("qcslices")  # slices that qc= shows, by the survey's own numbers, separated by commas
    par.bool("preview", False)  # draw qc= from a small part, project the whole time, and write nothing else
    par.string("io", "auto")  # [auto,m8r,builtin] code that reads and writes RSF


def main(par: Par, rsf: Datasets) -> None:
    (settings, job), controls = resolve(par.given), resolve_controls(par.given)
    files = resolve_files(par.given, settings)
    parameters = in_effect(settings, controls, job, files)
    rsf.history = as_words(parameters, par.given)
    noisy = rsf.Input()
    header = noisy.header
    # SEG-Y gathers vary in size, and each one that is too small passes through.
    check_not_too_small(header.samples, FEWEST_TRACES if isinstance(noisy, SegyInput) and header.slices > 1 else header.traces)
    scope = Scope(noisy, settings, controls, rsf.companion("mask"), rsf.companion("noisein"))
    if job.save and not files.preview:
        rsf.reserve(Path(job.save), f"save={job.save}")
    if settings.load and settings.load != "none":
        rsf.claims.read(Path(settings.load), f"load={settings.load}")
    report, chosen = None, []
    if files.qc:
        from .qc.numbering import chosen_slices
        from .qc.report import Report

        chosen = chosen_slices(noisy, files.qcslices) if files.qcslices else []
        report = Report(picture := rsf.picture("qc"), noisy, rsf.history, chosen)

    prepare_program()
    from .survey.run import Run  # torch takes seconds to import
    from .survey.slices import slices_of

    if files.preview:
        from .qc.preview import preview

        rsf.say(preview(scope, settings, picture, rsf.history, chosen))
        return
    progress = Progress(rsf.program, header.slices, settings.later_cost, job.verb, bar=True, log=rsf.log())
    rsf.cleanup.callback(progress.close)
    progress.say(f"version {__version__}, with {' '.join(rsf.history)}")
    progress.say(noisy.description)
    slices, advises = slices_of(scope, settings), bool(job.verb or files.log or files.qc)
    run = Run(scope, settings, job, progress, rsf.cleanup, advises, bool(files.error), probed=chosen if files.qc else None)
    stats = StatsFile(rsf.draft("stats"), files.stats, noisy, parameters) if files.stats else None
    clean = rsf.Output(like=noisy)
    removed = rsf.Output("noise", like=noisy) if files.noise else None
    error = rsf.Output("error", like=noisy) if files.error else None
    for finished, time in run.denoise(slices):
        for sink, section in ((clean, finished.clean), (removed, finished.removed), (error, finished.error)):
            if sink and section is not None:
                sink.write(section)
        if stats:
            stats.add(finished, time)
        if report:
            report.add(finished, time)
    if job.probe and not (stats or report):
        rsf.say(run.about_probe)
    if stats:
        stats.finish(run.choices, rsf.warned)
    if report:
        # A failure to draw must not cost the finished outputs.
        rsf.cleanup.close()
        report.save(run.advice)
