"""Score the orientation of dim fibres, beside the structure tensor of the raw image."""

import numpy as np
from common import header, row
from measures import orientation_errors, rms

if __name__ == "__main__":
    errors = np.array([orientation_errors(degrees) for degrees in range(0, 180, 15)])
    header("Error, degrees", "Ours", "Raw structure tensor")
    row("rms", *rms(errors, axis=0).round(2))
    row("At the worst angle", *errors.max(axis=0).round(2))
