# The weights of a detection's ways out: to one later detection, or to two daughters.

from libc.math cimport expf, isnan, logf, powf, sqrtf

cdef enum:
    MOST_FEATURES = 8


cdef struct Site:  # a detection with its context; lengths are in units of the step's scale
    double at[3]
    float flow[3]    # how its surroundings move next
    float inflow[3]  # and how they moved last
    float ahead[3]   # what its last step adds to its next
    float behind[3]  # what its next step adds to its last
    float trusts_ahead
    float trusts_behind
    float spread     # a step's variance is the product of these two, one from each end
    float arrival_spread
    float ends
    float survives
    float divides
    float divides_later  # per frame, while it is missed
    float as_daughter
    float fleeting   # how surely it is a fragment, soon lost in a neighbour
    float clutter    # both over the birth intensity: an unclaimed detection is a newcomer
    float welcome
    float hides      # the probability that it merges with a neighbour next
    float emerges
    float radius     # a factor on the daughters' distance
    float axis[3][3]  # the quadratic form of the log odds for their direction


cdef struct Look:  # a detection's value of one feature; NaN if unknown
    float value
    float expected  # in the next frame
    float variance  # of that
    float rarity    # 1 / its density among cells


cdef struct Student:  # a t density: peak x (1 + square / tail)^exponent
    float peak
    float tail
    float exponent


cdef struct Feature:
    float growth
    float variance
    float coupling
    float outliers
    bint splits  # between daughters, as the log of a size does
    float sum_shift
    float sum_memory
    float sum_stretch
    float sum_variance
    float asymmetry_variance
    float split_outliers


cdef struct Laws:
    int dimension
    Student step
    Student midpoint
    Student shell
    Student change  # of a feature
    float midpoint_variance
    float shell_axes[3]  # the reciprocal of the daughters' distance along each axis
    float shell_variance
    float shell_peak
    float shell_reach  # how far from their midpoint daughters plausibly are
    int features
    Feature feature[MOST_FEATURES]


cdef inline float student(const Student* law, float square) noexcept nogil:
    return law.peak * powf(1 + square / law.tail, law.exponent)


cdef inline float volume(int dimension, float variance) noexcept nogil:
    return variance if dimension == 2 else variance * sqrtf(variance)


cdef inline float change_density(const Laws* laws, float change, float variance) noexcept nogil:
    return student(&laws.change, change * change / variance) / sqrtf(variance)


cdef inline float direction_odds(const Site* mother, const float* half, int dimension) noexcept nogil:
    cdef float form = 0, square = 1e-30
    cdef int i, j
    for i in range(dimension):
        square += half[i] * half[i]
        for j in range(dimension):
            form += half[i] * mother.axis[i][j] * half[j]
    return expf(form / square)


cdef inline float shell_density(const Laws* laws, float length, float variance) noexcept nogil:
    """The density of the daughters' half-separation, in units of its mean length."""
    cdef float square = length * length + variance  # keeps the density finite at the centre
    cdef float sphere = sqrtf(square) if laws.dimension == 2 else square
    return laws.shell_peak * student(&laws.shell, (length - 1) ** 2 / variance) / (sqrtf(variance) * sphere)


cdef inline float likeness(
    const Laws* laws, const Look* source, const Look* target, int missed, float square
) noexcept nogil:
    """The likelihood ratio of a target's features, given the source's and the standardised step."""
    cdef float ratio = 1, change, variance
    cdef const Feature* feature
    cdef int f
    for f in range(laws.features):
        feature = &laws.feature[f]
        change = target[f].value - source[f].expected - missed * feature.growth
        if not isnan(change):
            variance = source[f].variance * (1 + 0.5 * missed) * (1 + feature.coupling * square)
            ratio *= feature.outliers + (
                (1 - feature.outliers) * target[f].rarity * change_density(laws, change, variance)
            )
    return ratio


cdef inline float family_likeness(
    const Laws* laws, const Look* mother, const Look* elder, const Look* younger, int elder_missed,
    int younger_missed, float length, float fragment,
) noexcept nogil:
    """The same for two daughters, whose sizes add up to their mother's and are alike."""
    cdef float ratio = 1, jump = 1, one, other, total, expected, extra
    cdef const Feature* feature
    cdef int f
    for f in range(laws.features):
        feature = &laws.feature[f]
        one = elder[f].value - elder_missed * feature.growth
        other = younger[f].value - younger_missed * feature.growth
        expected = feature.sum_shift + feature.sum_memory * mother[f].value
        if feature.splits and not isnan(one + other + expected):
            expected += feature.sum_stretch * (min(length, 2) - 1)
            total = one + logf(1 + expf(other - one))
            extra = 0.5 * (elder_missed + younger_missed) * feature.variance
            ratio *= feature.split_outliers + (
                (1 - feature.split_outliers) * elder[f].rarity * younger[f].rarity
                * change_density(laws, total - expected, feature.sum_variance + extra / 2)
                * change_density(laws, one - other, feature.asymmetry_variance + extra)
            )
            jump *= feature.outliers
    # A cell's fragments add up just as well, and then fit no better than a link across a jump in size.
    return ratio * powf(min(jump / ratio, 1), fragment) if fragment > 0 else ratio
