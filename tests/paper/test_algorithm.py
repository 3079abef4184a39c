"""`preset=paper`."""

import numpy as np

from helpers import clean_section, rms, with_noise
from s2swtv import denoise


def test_balance_lets_the_late_times_of_an_ungained_gather_count():
    clean, decay = clean_section((32, 32)), np.geomspace(1, 1e-3, 32)
    noisy = with_noise(clean, 0.3) * decay
    plain, balanced = (denoise(noisy, preset="paper", niter=20, nsample=4, balance=balance) for balance in (False, True))
    print("GAIN", rms((plain / decay - clean)[:, 16:]), rms((balanced / decay - clean)[:, 16:]))
    assert rms((balanced / decay - clean)[:, 16:]) < 0.2 * rms((plain / decay - clean)[:, 16:])
