import re
from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = Path("user/s2swtv")
PROGRAMS = sorted(main.stem[1:] for main in PACKAGE.glob("M*.py"))
EXTRAS = {
    "plots": ["matplotlib>=3.7"],
    "cluster": ["dask[distributed]>=2025.1"],
    "book": ["matplotlib>=3.7", "scons>=4.4"],
    "xarray": ["xarray"],
    "dascore": ["dascore"],
    "baselines": ["bm3d>=4", "bm4d>=4"],  # free for non-commercial use only
}

setup(
    name="s2swtv",
    version=re.findall(r'__version__ = "(.+)"', (PACKAGE / "__init__.py").read_text())[0],
    description="Random-noise attenuation for seismic data with no training set, as a Madagascar program",
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="GPL-2.0-or-later",
    python_requires=">=3.10",
    package_dir={"": "user"},
    packages=find_packages("user"),
    package_data={"s2swtv": ["py.typed", "method/*/*.npz"]},
    install_requires=[
        "filelock>=3.30",
        "greenlet>=3.0",
        "numpy>=1.24",
        "psutil>=5.9",
        "segyio>=1.9.12",
        "torch>=2.4",
        "tqdm>=4.66",
        "webencodings>=0.5",
    ],
    extras_require=EXTRAS,
    # Madagascar's Flow adds "sf" only to the programs that it was built with, and runs any other name as it is.
    entry_points={"console_scripts": [f"{sf}{name} = s2swtv.cli.launch:sf{name}" for name in PROGRAMS for sf in ("sf", "")]},
)
