"""Generated data, metrics, pictures and benchmarks. The denoiser imports none of it."""
