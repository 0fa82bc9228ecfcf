"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from ..compensated cimport add

include "lemmas.pxi"
include "lars.pxi"
include "lasso.pxi"
include "block_descent.pxi"
include "taut_string.pxi"
