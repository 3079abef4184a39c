"""Loaded by the process that the programs are forked from, so that they start with their modules and tables ready."""

import warnings

import helpers
import s2swtv
import s2swtv.cli.datasets
import s2swtv.Ms2swtv
import s2swtv.qc.report

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    s2swtv.denoise(helpers.noisy_cube(), **helpers.QUICK, threads=1)
