# The group fused Lasso on a working set of jumps (Wytock, Sra and Kolter 2014).
#
# With T the inverse Gram matrix of the set, D the differences of its block means and
# w the limits alpha / d, minimise over z >= 0
#
#     1/2 tr(D' (T + diag z)^-1 D) + 1/2 sum z w^2.
#
# The duals are V = (T + diag z)^-1 D, and the jumps are z V.


def worst_violators(
    const double[:, ::1] c,
    const Py_ssize_t[::1] active,
    const double[:, ::1] duals,
    const double[:] widths,
    double alpha,
    double rounding,
):
    """Return the row of each block whose dual most exceeds alpha * width, if any."""
    cdef Py_ssize_t n = c.shape[0] - 1, p = c.shape[1], size = active.shape[0]
    cdef Py_ssize_t k, j, u, start, stop, row, n_found = 0
    out = np.empty(size + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] found = out
    cdef double[::1] origin = np.empty(p), slope = np.empty(p)
    cdef double worst, norm, limit
    with nogil:
        for k in range(size + 1):
            start, stop = active[k - 1] if k else 0, active[k] if k < size else n
            for j in range(p):
                origin[j] = c[start, j] - duals[k - 1, j] if k else 0
                slope[j] = c[stop, j] - duals[k, j] if k < size else 0
                slope[j] = (slope[j] - origin[j]) / (stop - start)
            worst, row = 0, 0
            for u in range(start + 1, stop):
                norm = distance_to_line(&c[u, 0], &origin[0], &slope[0], u - start, p)
                limit = alpha * widths[u - 1] + rounding
                if norm > (limit + worst) * (limit + worst):
                    worst, row = sqrt(norm) - limit, u
            found[n_found] = row
            n_found += row > 0
    return out[:n_found]


cdef enum Attempt:
    SECULAR  # Newton on 1 / |V| = 1 / w, which is nearly linear in z
    NEWTON
    GRADIENT


cdef class Newton:
    """Projected Newton steps, by conjugate gradients that never form the Hessian."""

    cdef Py_ssize_t size, p
    cdef const double[::1] limits
    cdef const double[:, ::1] differences
    cdef double[:, ::1] v, other
    cdef double[::1] z, coupling, pivot, ratio, norm, curvature, link, free
    cdef double[::1] target, move, residual, search, image, chain

    def __init__(self, lengths, differences, limits, z):
        self.differences, self.limits, self.z = differences, limits, z
        self.size, self.p = differences.shape
        self.coupling = 1.0 / lengths
        self.v, self.other = np.empty((2, self.size, self.p))
        (
            self.pivot, self.ratio, self.norm, self.curvature, self.link, self.free,
            self.target, self.move, self.residual, self.search, self.image, self.chain,
        ) = np.zeros((12, self.size))
        self.factorise(0)
        self.solve(&self.differences[0, 0], NULL, &self.v[0, 0])

    @property
    def duals(self):
        return np.asarray(self.v)

    cdef void factorise(self, double step) noexcept nogil:
        """Factor T + diag(z + step * move); ``rest`` avoids every subtraction."""
        cdef double rest = self.coupling[0]
        cdef Py_ssize_t k
        for k in range(self.size):
            rest += max(self.z[k] + step * self.move[k], 0)
            self.pivot[k] = 1 / (rest + self.coupling[k + 1])
            self.ratio[k] = self.coupling[k + 1] * self.pivot[k]
            rest *= self.ratio[k]

    cdef void solve(
        self, const double* rows, const double* by, double* out
    ) noexcept nogil:
        """Solve the factored system for rows, each times its entry of ``by``."""
        cdef Py_ssize_t k, j, p = self.p
        cdef double a, b
        for j in range(p):
            out[j] = (by[0] if by else 1) * rows[j]
        for k in range(1, self.size):
            a, b = by[k] if by else 1, self.ratio[k - 1]
            for j in range(k * p, k * p + p):
                out[j] = a * rows[j] + b * out[j - p]
        for j in range((self.size - 1) * p, self.size * p):
            out[j] *= self.pivot[self.size - 1]
        for k in range(self.size - 2, -1, -1):
            a, b = self.pivot[k], self.ratio[k]
            for j in range(k * p, k * p + p):
                out[j] = a * out[j] + b * out[j + p]

    cdef void hessian_times(self, const double* x) noexcept nogil:
        cdef Py_ssize_t k
        self.solve(&self.v[0, 0], x, &self.other[0, 0])
        for k in range(self.size):
            self.image[k] = self.free[k] * dot(&self.v[k, 0], &self.other[k, 0], self.p)

    cdef void measure_curvature(self) noexcept nogil:
        """Set the root of the Hessian's diagonal, and the inverse's correlations."""
        cdef Py_ssize_t k
        cdef double inverse = 0, following
        for k in range(self.size - 1, -1, -1):
            following, inverse = inverse, self.pivot[k] + self.ratio[k] ** 2 * inverse
            self.link[k] = self.ratio[k] * sqrt(following / inverse)
            self.curvature[k] = max(self.norm[k] * sqrt(inverse), 1e-150)

    cdef void build_chain(self) noexcept nogil:
        """Set the Hessian's correlation of each free jump with the free one before."""
        cdef Py_ssize_t k, previous = -1
        cdef double product = 0
        for k in range(self.size):
            if self.free[k]:
                self.chain[k] = 0 if previous < 0 else (1 - 1e-12) * product * dot(
                    &self.v[k, 0], &self.v[previous, 0], self.p
                ) / (self.norm[k] * self.norm[previous])
                previous, product = k, 1
            product *= self.link[k]

    cdef double precondition(self) noexcept nogil:
        """image = M^-1 residual, for the Markov chain M that matches neighbours.

        M is the Hessian itself for one column. Returns residual . image.
        """
        cdef Py_ssize_t k
        cdef double carried = 0, x, total = 0
        for k in range(self.size):
            self.image[k] = 0
            if self.free[k]:
                x = self.residual[k] / self.curvature[k]
                self.image[k] = (x - self.chain[k] * carried) / (1 - self.chain[k] ** 2)
                carried = x
        carried = 0
        for k in range(self.size - 1, -1, -1):
            if self.free[k]:
                x = self.image[k]
                self.image[k] = (x - carried) / self.curvature[k]
                carried = self.chain[k] * x
                total += self.image[k] * self.residual[k]
        return total

    cdef void conjugate_gradients(self, double accuracy) noexcept nogil:
        """Improve the free part of ``move`` towards Hessian * move = target."""
        cdef Py_ssize_t k, _
        cdef double size, goal = 0, previous = 1, length
        self.build_chain()
        self.hessian_times(&self.move[0])
        for k in range(self.size):
            self.residual[k] = self.free[k] * self.target[k] - self.image[k]
            self.search[k] = 0
        for _ in range(50):  # a rough direction is enough: a line search follows
            size = self.precondition()
            goal = goal or accuracy * size
            if size <= goal:
                return
            for k in range(self.size):
                self.search[k] = self.image[k] + size / previous * self.search[k]
            self.hessian_times(&self.search[0])
            length = dot(&self.search[0], &self.image[0], self.size)
            if not length > 0:
                return
            for k in range(self.size):
                self.move[k] += size / length * self.search[k]
                self.residual[k] -= size / length * self.image[k]
            previous = size

    cdef double choose_move(self, Attempt attempt, double accuracy) noexcept nogil:
        """Set a move that keeps z >= 0, and return the slope along it."""
        cdef Py_ssize_t k, _
        cdef double slope = 0, norm, limit
        cdef bint blocked
        for k in range(self.size):
            norm, limit = self.norm[k], self.limits[k]
            self.free[k] = norm > 1e-9 * limit and (self.z[k] > 0 or norm > limit)
            self.move[k] = 0 if self.free[k] else -self.z[k]
            self.target[k] = (norm - limit) * (
                norm * norm / limit if attempt == SECULAR else (norm + limit) / 2
            )
            if attempt == GRADIENT and self.free[k]:
                self.move[k] = max(self.target[k] / self.curvature[k] ** 2, -self.z[k])
        # Merely clipping would spoil the moves of the clipped jumps' neighbours.
        for _ in range(0 if attempt == GRADIENT else 8):
            self.conjugate_gradients(accuracy)
            blocked = False
            for k in range(self.size):
                if self.move[k] < -self.z[k]:
                    self.move[k], self.free[k], blocked = -self.z[k], 0, True
            if not blocked:
                break
        for k in range(self.size):
            slope += self.move[k] * (self.limits[k] ** 2 - self.norm[k] ** 2) / 2
        return slope

    cdef bint line_search(self, double slope, int n_halvings) noexcept nogil:
        cdef Py_ssize_t k, _
        cdef double step = 1, change
        for _ in range(n_halvings):
            self.factorise(step)
            self.solve(&self.differences[0, 0], NULL, &self.other[0, 0])
            # The objective's change, in a form that does not cancel.
            change = 0
            for k in range(self.size):
                change += self.move[k] / 2 * (
                    self.limits[k] ** 2 - dot(&self.v[k, 0], &self.other[k, 0], self.p)
                )
            if change <= 1e-8 * slope:
                for k in range(self.size):
                    self.z[k] = max(self.z[k] + step * self.move[k], 0)
                self.v[:, :] = self.other
                return True
            step /= 2
        self.factorise(0)
        return False

    def violation(self):
        """Return the largest relative error in the optimality conditions."""
        cdef Py_ssize_t k
        cdef double worst = 0, error
        for k in range(self.size):
            self.norm[k] = sqrt(dot(&self.v[k, 0], &self.v[k, 0], self.p))
            error = self.norm[k] / self.limits[k] - 1
            worst = max(worst, fabs(error) if self.z[k] > 0 else error)
        return worst

    def step(self):
        """Update z in place; return False if no move lowers the objective."""
        cdef double accuracy = max(min(1e-2, self.violation()), 1e-8), slope
        cdef int attempt
        cdef bint moved = False
        with nogil:
            self.measure_curvature()
            for attempt in range(3):
                slope = self.choose_move(<Attempt>attempt, accuracy)
                moved = slope < 0 and self.line_search(slope, 4 + 13 * attempt)
                if moved:
                    break
        return moved
