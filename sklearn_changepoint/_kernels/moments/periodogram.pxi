# The passes before and after the Fourier transform, in the search for seasons.

cdef double LARGEST_STEP = 4  # in mean absolute differences


cdef inline double clip_step(double step) noexcept nogil:
    return min(max(step, -LARGEST_STEP), LARGEST_STEP)


cdef inline double tamed(double step, bint drops_shifts) noexcept nogil:
    return 0 if drops_shifts and fabs(step) > 1.5 * LARGEST_STEP else clip_step(step)


def clipped_steps(const double[:, :] series, Py_ssize_t lag=1, bint drops_shifts=False):
    """Return each row's differences, in which a change or an outlier counts for little.

    They are centred and standardised. With ``drops_shifts`` the largest become 0.
    """
    cdef Py_ssize_t n = max(series.shape[1] - lag, 0), i, j
    result = np.empty((series.shape[0], n))
    cdef double[:, ::1] clipped = result
    cdef vector[double] steps
    cdef double mean, size, before
    steps.resize(n)
    with nogil:
        for j in range(series.shape[0]):
            mean = size = 0
            for i in range(n):
                steps[i] = series[j, i + lag] - series[j, i]
                mean += steps[i]
            mean /= n
            for i in range(n):
                steps[i] -= mean
                size += fabs(steps[i])
            size = size / n if size / n > 1e-307 else 1
            for i in range(n):
                steps[i] /= size
            for i in range(n):
                clipped[j, i] = tamed(steps[i], drops_shifts)
                if i < lag or fabs(steps[i]) <= LARGEST_STEP:
                    continue
                # The steps to and from an outlier must keep their sum, or it would
                # leave a shift.
                before = steps[i - lag]
                if fabs(before) > LARGEST_STEP and before * steps[i] < 0:
                    clipped[j, i] = clip_step(before + steps[i])
                    clipped[j, i] -= tamed(before, drops_shifts)
    return result


def relative_power(
    const double[:, ::1] steps,
    const double[:, ::1] transform,
    const double[::1] cosines,
    Py_ssize_t padding,
    Py_ssize_t width,
):
    """Return the power of each row of ``steps`` over its background, by frequency.

    ``transform`` has each frequency's real and imaginary parts side by side. One in
    every ``padding`` frequencies is independent, and ``width`` of those make a band.
    """
    cdef Py_ssize_t n = steps.shape[1], size = cosines.shape[0], i, j, k
    cdef Py_ssize_t n_bands = (size - 1) // padding // width
    result = np.empty((steps.shape[0], size))
    cdef double[:, ::1] ratios = result
    cdef vector[double] band, medians
    cdef double* power
    cdef double rho, least, place
    band.resize(width)
    medians.resize(n_bands + 1)
    with nogil:
        for j in range(steps.shape[0]):
            # Differencing has tilted the spectrum of any noise but a random walk.
            rho = inner(&steps[j, 0], &steps[j, 0] + 1, n - 1)
            rho /= inner(&steps[j, 0], &steps[j, 0], n) + 1e-99
            rho, power, least = min(max(rho, -0.42), 0), &ratios[j, 0], 0
            for i in range(size):
                power[i] = transform[j, 2 * i] ** 2 + transform[j, 2 * i + 1] ** 2
                power[i] /= 1 + 2 * rho * cosines[i]
            # The highest frequency has no sine, so its tail is heavier.
            power[size - 2] /= 2
            power[size - 1] /= 2
            for i in range(size):
                least += power[i]
            least = 1e-4 * least / size + 1e-99

            for k in range(n_bands):
                for i in range(width):
                    band[i] = power[padding * (1 + k * width + i)]
                medians[k] = upper_median(band.data(), width) / log(2)
            # A median that chance has lowered would make a peak of anything.
            for k in range(n_bands - 1, 0, -1):
                medians[k] = max(medians[k], (medians[k] + medians[k - 1]) / 2)
            medians[n_bands] = medians[n_bands - 1]

            # The background is linear between the middles of the bands.
            for i in range(size):
                place = min(max(<double>i / (width * padding) - 0.5, 0), n_bands - 1)
                k = <Py_ssize_t>place
                power[i] /= (
                    least + medians[k] + (medians[k + 1] - medians[k]) * (place - k)
                )
    return result
