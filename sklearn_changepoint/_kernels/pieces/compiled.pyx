"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libcpp.algorithm cimport is_sorted, lower_bound, sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

include "quadratics.pxi"
include "losses.pxi"
include "lookahead.pxi"
include "chunks.pxi"
include "robust.pxi"
include "envelope.pxi"
include "knots.pxi"
include "moves.pxi"
