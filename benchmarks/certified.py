"""The digits that our least squares reaches on NIST's Statistical Reference Datasets for linear regression.

usage: python benchmarks/certified.py FOLDER      (with files such as Filip.dat, from NIST)
"""

import re
import sys
from pathlib import Path

import numpy as np

import fitting


def main(folder: Path) -> None:
    for file in sorted(folder.glob("*.dat")):
        text = file.read_text()
        certified = np.array(re.findall(r"^\s*B\d+\s+(\S+)", text, re.MULTILINE), float)
        y, *x = np.loadtxt(text.split("Data:")[-1].splitlines()[1:]).T
        A = x[0][:, None] ** np.arange(len(certified)) if len(x) == 1 else np.c_[np.ones(len(y)), *x]
        found = fitting.select_terms(A, y, size=len(certified), steps=0).coefficients
        print(f"{file.stem:10s} {-np.log10(max(np.abs(found / certified - 1).max(), 1e-15)):4.1f} digits")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
