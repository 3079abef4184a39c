"""Metrics, baselines, benchmarks and figures. The denoiser imports none of it."""
