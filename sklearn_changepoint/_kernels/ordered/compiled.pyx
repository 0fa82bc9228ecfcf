"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp2, fabs, log2, round, sqrt
from libcpp.algorithm cimport nth_element
from libcpp.vector cimport vector

include "sorted_values.pxi"
include "admission.pxi"
include "prefixes.pxi"
