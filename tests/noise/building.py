"""Observations for a noise section, on a table with two sites and awkward times."""

import numpy as np

from kenkf.building.data import read_data
from kenkf.building.noise import read_noise
from kenkf.config.data import DataSection
from kenkf.config.noise import NoiseSection

# Out of order, uneven, and interleaved. The median spacing is 2, and one value is missing.
TIMES = np.array([0, 2, 4, 6, 9, 11, 13, 20, 22, 12, 10, 8, 6, 5, 3, 1.0])
SITES = np.array(list("aaaaaaaaabbbbbbb"))
SHUFFLE = np.array([0, 9, 1, 10, 2, 11, 3, 12, 4, 13, 5, 14, 6, 15, 8, 7])
TIMES, SITES = TIMES[SHUFFLE], SITES[SHUFFLE]
VALUES = np.array([12, 7, 15, 9, np.nan, 4, 21, 11, 18, 6, 25, 13, 16, 8, 30, 19])
SEEN = ~np.isnan(VALUES)


def write_table(path, **columns):
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([",".join(columns), *lines]) + "\n")
    return str(path)


def observe(noise, **data):
    data = read_data(DataSection(**data))
    return read_noise(NoiseSection(**noise), data).observe(data.measured)


def two_sites(folder, noise, factor=1.0):
    file = write_table(folder / "data.csv", t=TIMES, site=SITES, y=factor * VALUES)
    return observe(noise, file=file, column="y", x="t", by="site")
